// A chart puts a password into a URL as it stands in its Secret, where it may be plain or percent-encoded.

/**
 * The password ends at the first @ that is followed by nothing but hosts, a database and options. A port that is
 * followed by options is no password, even if an option has an @.
 */
const CREDENTIALS =
  /^(\s*[\w+]+:\/\/[^:@/]+:)(?!\d+(?:,[^/@]+)?\/[\w.%-]*\?\w+=)(.*?)(@[\w.:,[\]%-]+(?:\/[\w.%-]*)?(?:\?(?:\w+=.*)?)?\s*)$/s;

/** Text that is valid percent-encoding is decoded, and any other is the password itself. */
export function plainPassword(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function withEncodedPassword(url: string): string {
  const [, start, password = '', end] = CREDENTIALS.exec(url) ?? [];
  return start ? `${start}${encodeURIComponent(plainPassword(password))}${end}` : url;
}
