import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';

/** Listens on loopback until the test ends. */
export async function listen(handlerOrServer, port = 0) {
  const server = typeof handlerOrServer === 'function' ? createServer(handlerOrServer) : handlerOrServer;
  const sockets = new Set<import('node:net').Socket>();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(close);
  const got = server.address().port;
  return { server, port: got, url: `http://127.0.0.1:${got}`, close };
}

/** Below the range from which the system assigns ports, so that a test in another worker cannot be given it meanwhile. */
export async function freePort() {
  const server = createServer().listen(randomInt(12_000, 32_000), '127.0.0.1');
  if (
    await once(server, 'listening').then(
      () => false,
      () => true,
    )
  )
    return freePort();
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Sends `METHOD /target` with the target exactly as written. */
export function send(port, line, headers = {}, body = undefined) {
  const [method, path] = line.split(' ');
  return new Promise<Record<string, never>>((resolve, reject) => {
    const outgoing = request({ host: '127.0.0.1', port, method, path, headers, agent: false }, (res) => {
      res.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks);
        const text = bytes.toString();
        const json = /json/.test(res.headers['content-type'] ?? '') && text ? JSON.parse(text) : undefined;
        resolve({
          status: res.statusCode,
          headers: res.headers,
          text,
          json,
          get bytes() {
            return bytes;
          },
        });
      }, reject);
    });
    outgoing.on('error', reject).end(body);
  });
}

/** Writes bytes, and gives all that comes back until the server closes. */
export function exchangeBytes(port, text) {
  return new Promise<string>((resolve) => {
    let received = '';
    const socket = connect(port, '127.0.0.1').setEncoding('latin1');
    socket.on('data', (chunk) => {
      received += chunk;
    });
    socket.on('error', () => {}).on('close', () => resolve(received));
    socket.write(text, 'latin1');
  });
}

export const bearer = (token) => ({ authorization: `Bearer ${token}` });
export const basic = (user, password) => ({
  authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`,
});
