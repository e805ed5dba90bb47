// An installation as a company runs it: TLS from a private authority on every link, single sign-on, and limits of its own.

import { credentials } from '@grpc/grpc-js';
import { Cluster, eventually, OM, Program } from '@ohmline/harness';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { randomUUID, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { request } from 'node:https';
import { connect } from 'node:net';
import { json } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { promisify } from 'node:util';
import { makeCertificates } from './support/certificates.js';
import { inDatabase } from './support/database.js';
import { grpcClients, metadataOf } from './support/transports.js';

let cluster, url, issuer, issuerUrl, signing, tls;

beforeAll(async () => {
  [signing, tls] = await Promise.all([generateKeyPair('RS256'), makeCertificates()]);
  const published = { keys: [{ ...(await exportJWK(signing.publicKey)), kid: 'one', alg: 'RS256' }] };
  issuer = createServer(({ url: path }, response) =>
    response.end(JSON.stringify(path === '/keys' ? published : { jwks_uri: `${issuerUrl}/keys` })),
  );
  await once(issuer.listen(0, '127.0.0.1'), 'listening');
  issuerUrl = `http://127.0.0.1:${issuer.address().port}`;
  const oidc = {
    OHMLINE_OIDC_ISSUER: issuerUrl,
    OHMLINE_OIDC_AUDIENCE: 'ohmline',
    OHMLINE_OIDC_CLAIM: 'realm.roles,groups',
    OHMLINE_OIDC_ROLES: 'analysts=sales:read,leads=sales:admin,staff=*:predict',
  };
  const limits = {
    OHMLINE_MAX_BODY_MEGABYTES: '1',
    OHMLINE_MAX_NESTING: '50',
    OHMLINE_MAX_NAME_LENGTH: '40',
    OHMLINE_REQUESTS_PER_SECOND: '20',
  };
  cluster = new Cluster({ ...oidc, ...limits }, { tls });
  await cluster.up(['store-svc', 'runtime-svc', 'gateway', 'worker']);
  url = cluster.endpoint.url;
});
afterAll(async () => {
  issuer.close();
  await cluster.remove();
});

async function call(path, body, token = cluster.endpoint.apiKey, bucket = 'sales', method = 'POST') {
  const caller = typeof token === 'string' ? { authorization: `Bearer ${token}` } : token;
  const headers = { ...caller, 'content-type': 'application/json', bucket };
  const [response] = await once(
    request(url + path, { method, headers, ca: readFileSync(tls.ca) })
      .on('error', () => undefined)
      .end(body),
    'response',
  );
  return { status: response.statusCode, headers: response.headers, ...(await json(response)) };
}

describe('TLS', () => {
  it('carries a task from the CLI, and a table from Python', async () => {
    const env = { ...cluster.variables, NODE_EXTRA_CA_CERTS: tls.ca, SSL_CERT_FILE: tls.ca };
    const code = `import ohmline as om, pandas as pd
from sklearn.linear_model import LinearRegression
om.datasets.put(pd.DataFrame({'x': [1, 2], 'y': [2, 4]}), 't')
om.models.put(LinearRegression(), 'm')
om.runtime.model('m').fit('t[x]', 't[y]').get()
print(round(om.runtime.model('m').online([[4]])[0]))`;

    expect(await new Program(cluster.python, ['-c', code], { env }).output()).toBe('8\n');
    expect(await new Program(process.execPath, [OM, 'runtime', 'ping'], { env }).output()).toContain('pong');
  });

  it('is used to MongoDB and to NATS', async () => {
    const { security } = await inDatabase(
      (db) =>
        db
          .admin()
          .serverStatus()
          .then((all) => ({ security: all.transportSecurity })),
      cluster.mongoUrl,
    );
    expect(security['1.2'] + security['1.3']).toBeGreaterThanOrEqual(3);
    expect(cluster.part('nats-server').stderr).toContain('TLS required');
  });

  it('serves gRPC', async () => {
    const { AccessService: client } = grpcClients(
      cluster.grpcAddress,
      credentials.createSsl(readFileSync(tls.ca)),
    );
    const caller = metadataOf({ authorization: `Bearer ${cluster.endpoint.apiKey}` });
    expect(
      await promisify(client.whoAmI.bind(client))({}, caller).finally(() => client.close()),
    ).toMatchObject({ role: 'admin' });
  });

  it('is refused by a client that does not know the authority, with the remedy', async () => {
    const { code, stderr } = await new Program(process.execPath, [OM, 'datasets', 'list'], {
      env: cluster.variables,
    }).exited;
    expect([code, stderr]).toEqual([1, expect.stringMatching(/certificate.*NODE_EXTRA_CA_CERTS/s)]);
  });

  it.each([
    ['TypeScript', () => [process.execPath, [OM, 'datasets', 'list']]],
    ['Python', () => [cluster.python, ['-c', 'import ohmline as om; om.datasets.list()']]],
  ])('goes through HTTPS_PROXY from %s, but not to a nearby address', async (_language, command) => {
    const tunnels = [];
    const { port } = new URL(url);
    const proxy = createServer().on('connect', ({ url: target, headers }, client) => {
      tunnels.push([target, headers['proxy-authorization']]);
      const gateway = connect(port, '127.0.0.1').on('error', () => client.destroy());
      client.on('error', () => gateway.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(gateway).pipe(client);
    });
    await once(proxy.listen(0, '127.0.0.1').unref(), 'listening');
    const proxies = {
      https_proxy: '',
      HTTPS_PROXY: `me:p%40ss@127.0.0.1:${proxy.address().port}`,
      no_proxy: '',
      NO_PROXY: '',
    };
    const env = { ...cluster.variables, ...proxies, NODE_EXTRA_CA_CERTS: tls.ca, SSL_CERT_FILE: tls.ca };

    for (const address of [url, `https://ohmline.test:${port}`])
      await new Program(...command(), { env: { ...env, OHMLINE_URL: address } }).output();

    proxy.close();
    expect(tunnels).toEqual([[`ohmline.test:${port}`, `Basic ${btoa('me:p@ss')}`]]);
  });

  it('has a renewed certificate on every port without a restart, and the doctor stops warning of its end', async () => {
    const warnings = async () =>
      (await call('/ohmline.v1.DoctorService/ListFindings', '{}')).findings.filter(
        ({ check, status }) => check === 'certificates' && status !== 'ok',
      );
    const servedAt = async (port) => {
      const socket = connectTls({ host: '127.0.0.1', port, ca: readFileSync(tls.ca) });
      await once(socket, 'secureConnect');
      const { fingerprint } = socket.getPeerCertificate();
      socket.destroy();
      return fingerprint;
    };
    const [, storePort] = await cluster.part('store-svc').prints(/"port":(\d+).*"msg":"ready"/);
    expect(await warnings()).toContainEqual(expect.objectContaining({ remedy: 'Renew it.' }));

    await tls.renew(90);

    const { fingerprint } = new X509Certificate(readFileSync(tls.cert));
    for (const port of [new URL(url).port, cluster.grpcAddress.split(':')[1], storePort])
      await eventually(async () => (await servedAt(Number(port))) === fingerprint);
    await eventually(async () => (await warnings()).length === 0);
  });
});

describe('an OIDC token', () => {
  const tokenOf = (roles, claims = {}, signer = signing.privateKey) =>
    new SignJWT({
      iss: issuerUrl,
      aud: 'ohmline',
      sub: 'analyst-1',
      exp: Date.now() / 1000 + 600,
      realm: { roles },
      ...claims,
    })
      .setProtectedHeader({ alg: 'RS256', kid: 'one' })
      .sign(signer);
  const whoAmI = (token, bucket?) => call('/ohmline.v1.AccessService/WhoAmI', '{}', token, bucket);

  it('has the strongest role that its claim maps to in each bucket', async () => {
    const token = await tokenOf(['staff', 'leads', 'analysts']);
    expect(await whoAmI(token)).toMatchObject({ name: 'user analyst-1', role: 'admin' });
    expect(await whoAmI(token, 'finance')).toMatchObject({ role: 'predict' });
    expect(await call('/ohmline.v1.StoreService/List', '{"prefix": "data/"}', token)).toMatchObject({
      status: 200,
    });
    expect(await whoAmI(await tokenOf(['guests']))).toMatchObject({
      status: 403,
      message: expect.stringContaining('no role'),
    });
  });

  it('with 200 groups works for commands, uploads and the console, and the audit log has its readable name', async () => {
    const groups = [...Array.from({ length: 199 }, () => randomUUID()), 'leads'];
    const token = await tokenOf([], { groups, sub: 'AAAb3x', preferred_username: 'lead@example.com' });

    expect(await call('/bytes/ohmline.v1.BlobService/Upload', 'content', token)).toMatchObject({
      status: 200,
    });

    const { entries } = await call('/ohmline.v1.AccessService/ListAudit', '{}', token);
    expect(entries[0].principal).toBe('user AAAb3x (lead@example.com)');
    const [cookie] = (await call('/session', '', token)).headers['set-cookie'][0].split(';');
    expect(cookie.length).toBeLessThan(4000);
    expect(await whoAmI({ cookie, 'x-ohmline-console': '1' })).toMatchObject({ role: 'admin' });
  });

  it.each([{ _claim_names: { groups: 'src1' } }, { hasgroups: true }])(
    'whose groups are left out for %j is told so, unless its roles suffice',
    async (claims) => {
      expect(await whoAmI(await tokenOf([], claims))).toMatchObject({
        status: 401,
        message: expect.stringMatching(/left the groups out.*app roles/),
      });
      expect(await whoAmI(await tokenOf(['analysts'], claims))).toMatchObject({ role: 'read' });
    },
  );

  it.each([
    ['audience', { aud: 'other' }],
    ['issuer', { iss: 'other' }],
    ['time', { exp: 1 }],
  ])('of another %s is refused', async (_case, claims) => {
    expect(await whoAmI(await tokenOf(['leads'], claims))).toMatchObject({ status: 401 });
  });

  it('with another signature or none is refused', async () => {
    const [, claims] = (await tokenOf(['leads'])).split('.');
    expect(
      await whoAmI(await tokenOf(['leads'], {}, (await generateKeyPair('RS256')).privateKey)),
    ).toMatchObject({ status: 401 });
    expect(await whoAmI(`${Buffer.from('{"alg":"none"}').toString('base64url')}.${claims}.`)).toMatchObject({
      status: 401,
    });
  });
});

describe('past a limit', () => {
  const nested = `${'['.repeat(60)}${']'.repeat(60)}`;

  it.each([
    ['a large body', 'PUT', '/api/v1/dataset/t', ' '.repeat(2 ** 20 + 1), 413, 'exceeds 1 MB'],
    [
      'a large message',
      'POST',
      '/ohmline.v1.StoreService/List',
      ' '.repeat(2 ** 20 + 1),
      429,
      'exceeds 1 MB',
    ],
    ['a deep body', 'PUT', '/api/v1/dataset/t', nested, 400, '50'],
    ['a long name', 'PUT', `/api/v1/dataset/${'n'.repeat(41)}`, '{"data": {"x": [1]}}', 400, '40'],
  ])('%s is refused', async (_case, method, path, body, status, message) => {
    expect(await call(path, body, undefined, undefined, method)).toMatchObject({
      status,
      message: expect.stringContaining(message),
    });
  });

  it('a key that calls too often is told to wait, and another is not', async () => {
    const { secret } = await call('/ohmline.v1.AccessService/CreateKey', '{"role": "read"}');
    const ping = (token) => call('/api/v1/ping', undefined, token, undefined, 'GET');

    const answers = await Promise.all(Array.from({ length: 300 }, () => ping(secret)));

    expect(answers.find(({ status }) => status !== 200)).toMatchObject({
      status: 429,
      headers: { 'retry-after': '1' },
    });
    expect(await ping(undefined)).toMatchObject({ status: 200 });
  });
});
