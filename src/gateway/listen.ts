import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { parseListen } from '../policy/values.js';
import { ParseError } from '../util/parse-error.js';

const REASON_BY_ERROR_CODE: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'permission is denied',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the name is unknown',
};

/** Resolves to the bound `HOST:PORT`. `key` names the setting that the error message tells the user to change. */
export async function listen(server: Server, address: string | number, key: string): Promise<string> {
  const { host, port } = parseListen(address);
  const name = host.includes(':') ? `[${host}]` : host;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new ParseError(
      `Cannot listen on ${name}:${port}: ${REASON_BY_ERROR_CODE[code] ?? message}.`,
      `Change ${key}.`,
    );
  }
  return `${name}:${(server.address() as AddressInfo).port}`;
}
