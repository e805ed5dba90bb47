// Clients that know nothing of Ohmline but its .proto files. Each gives the code of the error that a call ends with.

import { credentials, loadPackageDefinition, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { connect, headers } from '@nats-io/transport-node';
import { operationSubject, PUBLIC_SERVICES } from '@ohmline/contracts';
import { ROOT } from '@ohmline/harness';
import { join } from 'node:path';

export function grpcClients(address, security = credentials.createInsecure()) {
  const files = [...new Set(PUBLIC_SERVICES.map((service) => `${service.file.name}.proto`))];
  const api = loadPackageDefinition(loadSync(files, { includeDirs: [join(ROOT, 'libs/contracts/proto')] }))
    .ohmline.v1;
  return Object.fromEntries(PUBLIC_SERVICES.map(({ name }) => [name, new api[name](address, security)]));
}

export function metadataOf(given) {
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(given)) metadata.set(name, value);
  return metadata;
}

export function connectNats(url, options = {}) {
  const servers = url.split(',').map((each) => new URL(each));
  const [{ username: user, password: pass }] = servers;
  return connect({
    servers: servers.map(({ host }) => host),
    ...(!options.token && { user, pass }),
    ...options,
  });
}

export async function natsRequest(nats, subject, body, given) {
  const all = headers();
  for (const [name, value] of Object.entries(given)) all.set(name, value);
  return (await nats.request(subject, body, { headers: all, timeout: 30_000 })).json();
}

export async function openTransports({ OHMLINE_URL: url, OHMLINE_GRPC_URL, OHMLINE_NATS_URL }) {
  const clients = grpcClients(OHMLINE_GRPC_URL);
  const nats = await connectNats(OHMLINE_NATS_URL);
  const post = (path, given, type, body) =>
    fetch(url + path, { method: 'POST', headers: { ...given, 'content-type': type }, body });
  return {
    async grpc({ parent, localName, methodKind }, given) {
      const call = clients[parent.name][localName].bind(clients[parent.name]);
      const metadata = metadataOf(given);
      const error = await new Promise((resolve) => {
        if (methodKind === 'unary') call({}, metadata, resolve);
        else if (methodKind === 'client_streaming') call(metadata, resolve).end({});
        else call({}, metadata).on('error', resolve).on('end', resolve).resume();
      });
      return status[error?.code]?.toLowerCase();
    },
    nats: async (method, given) =>
      (await natsRequest(nats, operationSubject(method), '{}', given)).error?.code,
    async connect({ parent, name, methodKind }, given) {
      const path = `/${parent.typeName}/${name}`;
      if (methodKind === 'unary')
        return (await (await post(path, given, 'application/json', '{}')).json()).code;
      const framed = await post(path, given, 'application/connect+json', Buffer.from('\0\0\0\0\x02{}'));
      return JSON.parse(Buffer.from(await framed.arrayBuffer()).toString('utf8', 5)).error?.code;
    },
    bytes: async ({ parent, name }, given) =>
      (await (await post(`/bytes/${parent.typeName}/${name}`, given, 'application/json', '{}')).json()).code,
    async close() {
      Object.values(clients).forEach((client) => client.close());
      await nats.close();
    },
  };
}
