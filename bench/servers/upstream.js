import { createServer } from 'node:http';
import { announce } from '../workload.js';

const body = '{"id":"42"}';
const server = createServer({ keepAliveTimeout: 600_000 }, (_req, res) => {
  res.writeHead(200, { 'content-type': 'application/json', 'content-length': body.length }).end(body);
});
server.listen(0, '127.0.0.1', () => announce(server));
