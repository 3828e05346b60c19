// Starts the auth service, the store service and the gateway, each in its own process.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';

const GATECHAIN = '../../dist/cli/main.js';
const children = [];
const stop = () => {
  for (const child of children) child.kill();
};
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, stop);

async function start(args, env = {}) {
  const options = {
    cwd: new URL('.', import.meta.url),
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  };
  const child = spawn(process.execPath, args, options).on('exit', (code) => {
    process.exitCode ||= code ?? 0;
    stop();
  });
  children.push(child);
  const [ready] = await once(createInterface(child.stdout), 'line');
  return ready.split(' ').at(-1);
}

const AUTH_URL = await start([GATECHAIN, 'serve', '-c', 'auth.yaml']);
const STORE_URL = await start(['store.js'], { AUTH_URL });
const url = await start([GATECHAIN, 'serve', '-c', 'gateway.yaml'], { AUTH_URL, STORE_URL });

console.log(`listening on ${url}

In another terminal, try:

  curl ${url}/products  # 200
  curl ${url}/orders  # 401
  curl ${url}/auth/register -d 'username=ann&password=a-long-password'  # 201, and 409 from then on
  curl ${url}/auth/login -d 'username=ann&password=a-long-password'  # 200: put its access_token in TOKEN
  curl ${url}/orders -H "Authorization: Bearer $TOKEN"  # 200
  curl ${url}/auth/logout -X POST -H "Authorization: Bearer $TOKEN"  # 204
  curl ${url}/orders -H "Authorization: Bearer $TOKEN"  # 401, within two seconds

Ctrl+C stops all three.`);
