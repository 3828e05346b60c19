// Counts the GETs that are lost or wrongly admitted while the upstream restarts, the policy reloads and a key rotates.
import { loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { decodeProtectedHeader } from 'jose';
import { Pool } from 'undici';
import { printTable } from './measure.js';
import { PATH } from './servers/common.js';
import { PASSWORD, startGateway, startPeer, startUpstream } from './soak-servers.js';

const CONNECTIONS = 32;
const REQUEST_TIMEOUT_MS = 30_000;
const SOAK_TIMEOUT_MS = 20 * 60_000;

async function post(url, headers, body) {
  const response = await fetch(url, { method: 'POST', headers, body, redirect: 'manual' });
  if (response.status >= 400) throw new Error(`${url} answered ${response.status}`);
  return response;
}

const loginOf = (username) => new URLSearchParams({ username, password: PASSWORD });

async function newToken({ url }, name) {
  const { access_token: token } = await (await post(`${url}/auth/login`, {}, loginOf(name))).json();
  return { authorization: `Bearer ${token}` };
}

async function newSession({ url }, name) {
  const { headers } = await post(`${url}/login`, { origin: url }, loginOf(name));
  return { cookie: Array.from(headers.getSetCookie(), (cookie) => cookie.split(';')[0]).join('; ') };
}

const keyIdOf = ({ authorization }) => decodeProtectedHeader(authorization.split(' ')[1]).kid;
const allowed = (headers) => ({ path: PATH, headers, isAllowed: true });
const refused = (headers, path = PATH) => ({ path, headers, isAllowed: false });

/** `shared` go to both proxies. `own` rest on the gateway's sessions and logouts, which oauth2-proxy cannot know. */
async function callersOf(gateway) {
  const [token, endedToken] = [await newToken(gateway, 'ann'), await newToken(gateway, 'ann')];
  const [session, endedSession] = [await newSession(gateway, 'ann'), await newSession(gateway, 'ann')];
  await post(`${gateway.url}/auth/logout`, endedToken);
  await post(`${gateway.url}/logout`, { ...endedSession, origin: gateway.url });
  const forged = { authorization: `${token.authorization.slice(0, -8)}AAAAAAAA` };
  return {
    token,
    shared: [...Array(9).fill(allowed(token)), ...[{}, forged, await newToken(gateway, 'bob')].map((h) => refused(h))],
    own: [...Array(9).fill(allowed(session)), refused(endedToken), refused(endedSession)],
  };
}

/** Sends each GET once, and counts the answers that are not the right one. */
class Client {
  sent = 0;
  toRefuse = 0;
  admitted = 0;
  /** The number of lost GETs for each description of a loss. */
  losses = new Map();

  constructor(name, { url }, callers) {
    this.name = name;
    this.callers = callers;
    const timeouts = { headersTimeout: REQUEST_TIMEOUT_MS, bodyTimeout: REQUEST_TIMEOUT_MS };
    this.pool = new Pool(url, { connections: CONNECTIONS, ...timeouts });
  }

  async sendNext(circumstances) {
    const { path, headers, isAllowed } = this.callers[this.sent++ % this.callers.length];
    if (!isAllowed) this.toRefuse++;
    const [status, text] = await this.pool
      .request({ method: 'GET', path, headers })
      .then(async ({ statusCode, body }) => [statusCode, await body.text()])
      .catch((error) => [error.code]);
    if (isAllowed ? status === 200 && text === '{"id":"42"}' : status === 401 || status === 403) return;
    // A 502 or 504 shows that the proxy tried to reach the upstream.
    if (!isAllowed && [200, 502, 504].includes(status)) return void this.admitted++;
    const loss = `${status} ${circumstances()}`;
    this.losses.set(loss, (this.losses.get(loss) ?? 0) + 1);
  }

  row() {
    const lost = [...this.losses.values()].reduce((sum, count) => sum + count, 0);
    const details = Array.from(this.losses, ([loss, count]) => `${count} × ${loss}`).join(', ');
    return [this.name, this.sent, this.toRefuse, lost, this.admitted, details];
  }
}

export async function benchSoak({ quick }) {
  // A quick run has no SIGKILL, which can cost a GET on a new connection, so that its result is always the same.
  const [gets, restarts, reloads] = quick ? [2000, 1, 1] : [100_000, 40, 10];
  const start = performance.now();
  const watchdog = setTimeout(() => {
    throw new Error('The soak did not finish.');
  }, SOAK_TIMEOUT_MS);
  const upstream = await startUpstream();
  const gateway = await startGateway(upstream);
  const peer = await startPeer(upstream, gateway);
  const { token, shared, own } = await callersOf(gateway);
  const clients = [new Client('gatechain', gateway, [...shared, ...own]), new Client('oauth2-proxy', peer, shared)];
  const [ours] = clients;

  /** Runs `action` this many times, evenly spread over the GETs. */
  async function spread(times, action) {
    for (let n = 1; n <= times; n++) {
      while (ours.sent < (gets * n) / (times + 1)) await sleep(10);
      await action(n);
    }
  }
  let circumstances = 'before any restart';
  const restart = (n) => {
    const signal = n % 2 === 1 ? 'SIGTERM' : 'SIGKILL';
    circumstances = `in a restart by ${signal}`;
    return upstream.restart(signal);
  };
  const closedPath = refused({}, '/version/none');
  ours.callers.push(closedPath);
  async function reload(version) {
    await gateway.reload(version);
    closedPath.path = `/version/${version - 1}`;
  }
  async function rotateKey() {
    await gateway.rotateKey();
    let next = token;
    while (keyIdOf(next) === keyIdOf(token)) next = await sleep(100).then(() => newToken(gateway, 'ann'));
    // The first token of the new key is used at once, and those of the old key must go on working.
    for (const { callers } of clients) callers.fill(allowed(next), 0, 5);
  }

  const logProgress = () => console.error(`${ours.sent} GETs, ${ours.admitted} admitted, losses:`, ours.losses);
  const progress = quick ? undefined : setInterval(logProgress, 10_000);
  let isDisturbing = true;
  const disturb = async () => {
    await Promise.all([spread(restarts, restart), spread(reloads, reload), spread(1, rotateKey)]);
    isDisturbing = false;
  };
  // The proxies get their GETs in pairs, so that both are under load in every restart.
  const load = async () => {
    while (ours.sent < gets || isDisturbing)
      await Promise.all(clients.map((client) => client.sendNext(() => circumstances)));
  };
  await Promise.all([disturb(), ...Array.from({ length: CONNECTIONS }, load)]);

  clearTimeout(watchdog);
  clearInterval(progress);
  for (const server of [gateway, peer]) server.stop();
  printTable(
    ['Soak', 'GETs', 'Of them to refuse', 'Lost', 'Wrongly admitted', 'Losses'],
    clients.map((client) => client.row()),
  );
  const seconds = ((performance.now() - start) / 1000).toFixed(0);
  console.log(`\n${restarts} restarts, ${reloads} reloads, 1 rotation; ${seconds} s; load average ${loadavg()[0]}`);
}
