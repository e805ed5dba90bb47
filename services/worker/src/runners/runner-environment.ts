const INHERITED = [
  /^(?:PATH|HOME|USER|LANG|LC_\w+|TZ|TMPDIR|LD_LIBRARY_PATH|PYTHONPATH|OHMLINE_PYTHON_PLUGINS)$/,
  /^(?:SSL_CERT_FILE|SSL_CERT_DIR|NODE_EXTRA_CA_CERTS)$/,
  /^R_(?:HOME|LIBS\w*)$/,
  // Which devices and how many threads numerical libraries use.
  /^(?:CUDA|NVIDIA|OMP|MKL|OPENBLAS|TF|KERAS)_\w+$/,
];
const FOR_INSTALLERS =
  /^(?:(?:PIP|NPM_CONFIG)_\w+|GIT_SSH_COMMAND|GIT_SSL_CAINFO|(?:HTTPS?|NO)_PROXY|(?:https?|no)_proxy)$/;

/** What a runner sees of the worker's environment: nothing that was not listed, so no credential. */
export function runnerEnvironment(
  environment: NodeJS.ProcessEnv,
  alsoAllowed: readonly string[],
): NodeJS.ProcessEnv {
  const isAllowed = (name: string): boolean =>
    alsoAllowed.includes(name) || INHERITED.some((pattern) => pattern.test(name));
  return Object.fromEntries(Object.entries(environment).filter(([name]) => isAllowed(name)));
}

/** Installers also learn where packages come from. None may stop to ask for a password. */
export function installerEnvironment(
  environment: NodeJS.ProcessEnv,
  alsoAllowed: readonly string[],
): NodeJS.ProcessEnv {
  const own = Object.keys(environment).filter((name) => FOR_INSTALLERS.test(name));
  return { ...runnerEnvironment(environment, [...alsoAllowed, ...own]), GIT_TERMINAL_PROMPT: '0' };
}
