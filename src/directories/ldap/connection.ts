import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Client } from 'ldapts';
import { parsePem } from '../../policy/values.js';
import { raise, withTimeout } from '../../util/maybe-promise.js';
import type { LdapConfig } from './schema.js';

export type LdapLibrary = typeof import('ldapts');

/**
 * Runs `work` on a new connection, since a bind changes a connection's identity. So no broken connection ever needs
 * repair.
 */
export async function withConnection<Result>(
  library: LdapLibrary,
  config: LdapConfig,
  timeoutMs: number,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const host = new URL(config.url).hostname.replace(/[[\]]/g, '');
  const tlsOptions = { host, ...(!isIP(host) && { servername: host }), ...(config.ca && { ca: parsePem(config.ca) }) };
  const sockets: Socket[] = [];
  // ldapts would reconnect by itself, and without StartTLS, so each connect function may be used only once.
  const once = <Open extends (...args: never[]) => Socket>(open: Open): Open => {
    let isUsed = false;
    return ((...args: never[]) => {
      if (isUsed) throw new Error('the server has closed the connection');
      isUsed = true;
      const socket = open(...args).on('error', () => undefined);
      sockets.push(socket);
      return socket;
    }) as Open;
  };
  const client = new library.Client({
    url: config.url,
    timeout: timeoutMs,
    connectTimeout: timeoutMs,
    createConnection: once(connect),
    createSecureConnection: once(connectTls),
    ...(/^ldaps:/i.test(config.url) && { tlsOptions }),
  });
  const run = async (): Promise<Result> => {
    if (config.startTls) await client.startTLS({ ...tlsOptions });
    const result = await work(client);
    await client.unbind().catch(() => undefined);
    return result;
  };
  try {
    return await withTimeout(run(), timeoutMs, raise);
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}
