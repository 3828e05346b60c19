import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { announce } from './common.js';

const body = '{"id":"42"}';
const server = createServer((req, res) => {
  if (req.url.endsWith('/large')) return void Readable.from(Array(16 * 1024).fill(Buffer.alloc(64 * 1024))).pipe(res);
  res.writeHead(200, { 'content-type': 'application/json', 'content-length': body.length }).end(body);
});
server.listen(0, '127.0.0.1', () => announce(server));
// Finishes the requests that it has begun, and closes each connection as soon as it is idle.
process.on('SIGTERM', () => {
  server.close(() => process.exit());
  setInterval(() => server.closeIdleConnections(), 1);
});
