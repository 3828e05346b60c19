// proxy.js UPSTREAM: the least that Node and undici must do to pass a request on.
import { createServer } from 'node:http';
import { Pool } from 'undici';
import { announce } from './common.js';

const pool = new Pool(process.argv[2]);
const server = createServer((req, res) =>
  pool.dispatch(
    { method: req.method, path: req.url, headers: req.rawHeaders },
    {
      onRequestStart() {},
      onResponseStart: ({ rawHeaders }, status) => res.writeHead(status, rawHeaders.map(String)),
      onResponseData: (_controller, chunk) => res.write(chunk),
      onResponseEnd: () => res.end(),
      onResponseError: () => res.destroy(),
    },
  ),
);
server.listen(0, '127.0.0.1', () => announce(server));
