import { Program } from '@ohmline/harness';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchPath } from './shared.js';

/** The files of a new private authority, and of its certificate for 127.0.0.1 and for a name that only a proxy knows. */
export async function makeCertificates() {
  const folder = dirname(scratchPath('any'));
  const [cert, key, pem, ca] = ['cert', 'key', 'pem', 'ca'].map((name) => join(folder, name));
  const openssl = (words) =>
    new Program('openssl', `req -x509 -newkey rsa:2048 -nodes -days 2 ${words}`.split(' '), {
      cwd: folder,
    }).output();
  await openssl('-subj /CN=authority -keyout ca.key -out ca');
  /** Replaces the certificate and its key. */
  const renew = (days) =>
    openssl(
      `-days ${days} -subj /CN=loopback -CA ca -CAkey ca.key -keyout key -out cert -addext basicConstraints=CA:false ` +
        '-addext subjectAltName=IP:127.0.0.1,DNS:localhost,DNS:ohmline.test',
    );
  await renew(2);
  writeFileSync(pem, readFileSync(cert, 'utf8') + readFileSync(key, 'utf8'));
  return { cert, key, pem, ca, renew };
}
