// proxy.js UPSTREAM: the least that Node and undici must do to pass a request on.
import { createServer } from 'node:http';
import { Pool } from 'undici';
import { announce } from './common.js';

const pool = new Pool(process.argv[2]);
const server = createServer((req, res) =>
  pool.dispatch(
    { method: req.method, path: req.url, headers: req.rawHeaders },
    {
      // The same callbacks as the gateway's, for which undici does not parse the headers.
      onConnect() {},
      onHeaders: (status, rawHeaders) =>
        res.writeHead(
          status,
          rawHeaders.map((line) => line.toString('latin1')),
        ),
      onData: (chunk) => res.write(chunk),
      onComplete: () => res.end(),
      onError: () => res.destroy(),
    },
  ),
);
server.listen(0, '127.0.0.1', () => announce(server));
