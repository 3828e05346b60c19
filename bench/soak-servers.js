// The servers of the soak, and what it does to them.
import { execFile } from 'node:child_process';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { renameSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { hash } from '@node-rs/argon2';
import { stringify } from 'yaml';
import { startNode, startProgram } from './measure.js';
import { startOauth2Proxy } from './oauth2-proxy.js';
import { AUDIENCE, ROUTE } from './servers/common.js';
import { folder, writeTempFile } from './workload.js';

export const PASSWORD = 'wonder';
const ISSUER = 'https://localhost/auth';
const WORKERS = 2;

/** Like a server under systemd's socket activation, it keeps its listening socket while its process is replaced. */
export async function startUpstream() {
  cluster.schedulingPolicy = cluster.SCHED_NONE;
  cluster.setupPrimary({ exec: 'bench/servers/upstream.js', args: [], silent: true });
  let current = cluster.fork();
  const [{ port }] = await once(current, 'listening');
  return {
    url: `http://127.0.0.1:${port}`,
    async restart(signal) {
      const old = current;
      current = cluster.fork();
      await once(current, 'listening');
      old.process.kill(signal);
      await once(old, 'exit');
    },
  };
}

/** Version N of the policy opens `/version/N`, and so closes the path of the version before it. */
export async function startGateway(upstream) {
  const redis = await startProgram('redis-server', (port) => ['--port', port, '--bind', '127.0.0.1', '--dir', folder]);
  const passwordHash = await hash(PASSWORD);
  const users = { ann: { passwordHash, roles: ['READER'] }, bob: { passwordHash, roles: ['GUEST'] } };
  const fileOf = (version) => {
    const rules = [
      { match: `GET ${ROUTE}`, access: { role: 'READER' } },
      { match: `/version/${version}`, access: 'permitAll' },
    ];
    const policy = {
      gateway: { listen: 0, management: { listen: 0 }, upstreams: { url: upstream.url } },
      store: { type: 'redis', url: `redis://127.0.0.1:${redis.port}` },
      directories: { staff: { type: 'static', users } },
      mechanisms: {
        api: { type: 'tokens', issuer: ISSUER, audience: AUDIENCE, directories: 'staff', accessTtl: '1h' },
        web: { type: 'form', directories: 'staff' },
      },
      chains: [{ authenticate: ['api', 'web'], rules }],
    };
    return writeTempFile(stringify(policy), 'yaml');
  };
  const file = fileOf(0);
  const server = await startNode(['dist/cli/main.js', 'serve', '-c', file, '--json', '--workers', String(WORKERS)]);
  const { listening, management } = JSON.parse(server.url);
  return {
    url: listening[0],
    stop: () => server.stop() && redis.stop(),
    rotateKey: () => promisify(execFile)(process.execPath, ['dist/cli/main.js', 'keys', 'rotate', '-c', file]),
    async reload(version) {
      renameSync(fileOf(version), file);
      const done = `gatechain_reloads_total{result="ok"} ${version * WORKERS}\n`;
      while (!(await (await fetch(`${management}/metrics`)).text()).includes(done)) await sleep(200);
    },
  };
}

/** oauth2-proxy, which checks the gateway's tokens with the gateway's public keys. */
export function startPeer(upstream, gateway) {
  return startOauth2Proxy(upstream, [
    `--oidc-issuer-url=${ISSUER}`,
    `--oidc-jwks-url=${gateway.url}/auth/jwks.json`,
    '--oidc-groups-claim=roles',
    '--allowed-group=READER',
  ]);
}
