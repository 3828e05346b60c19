import { createServer } from 'node:http';
import { AggregatorRegistry, Registry } from 'prom-client';
import { pathOf } from '../http/target.js';
import { listen } from './listen.js';

type Metrics = Awaited<ReturnType<Registry['getMetricsAsJSON']>>;

export interface Managed {
  /** Why it should get no traffic. */
  obstacles(): Promise<string[]>;
  metrics(): Promise<(readonly [pid: number, metrics: Metrics])[]>;
}

type Answer = readonly [status: number, body: string, contentType?: string];

const MAX_CONNECTIONS = 64;

/** Adds up the processes. It keeps what ended workers had counted, since a total that falls reads as a restart. */
function totalsOf(managed: Managed): () => Promise<string> {
  let [last, ended] = [new Map<number, Metrics>(), Promise.resolve<Metrics>([])];
  return async () => {
    const now = new Map(await managed.metrics());
    for (const [, metrics] of [...last].filter(([pid]) => !now.has(pid))) {
      const counts = metrics.filter(({ type }) => String(type) !== 'gauge');
      ended = ended.then((earlier) => AggregatorRegistry.aggregate([earlier, counts]).getMetricsAsJSON());
    }
    last = now;
    return AggregatorRegistry.aggregate([await ended, ...now.values()]).metrics();
  };
}

async function answer(
  method: string | undefined,
  path: string,
  managed: Managed,
  totals: () => Promise<string>,
): Promise<Answer> {
  if (method !== 'GET' && method !== 'HEAD') return [405, 'Use GET.\n'];
  if (path === '/healthz') return [200, 'ok\n'];
  if (path === '/readyz') {
    const obstacles = await managed.obstacles();
    return obstacles.length === 0 ? [200, 'ready\n'] : [503, `${obstacles.join('\n')}\n`];
  }
  if (path !== '/metrics') return [404, 'Here are /healthz, /readyz and /metrics.\n'];
  return [200, await totals(), Registry.PROMETHEUS_CONTENT_TYPE];
}

/** A listener of its own, which no policy guards. */
export async function startManagement(
  address: string | number,
  managed: Managed,
): Promise<{ url: string; close(): void }> {
  const totals = totalsOf(managed);
  const server = createServer({ requestTimeout: 10_000, headersTimeout: 10_000 }, (req, res) => {
    void answer(req.method, pathOf(req.url ?? ''), managed, totals)
      .catch((): Answer => [503, 'A worker does not answer.\n'])
      .then(([status, body, type = 'text/plain; charset=utf-8']) =>
        res.writeHead(status, { 'content-type': type, 'cache-control': 'no-store', allow: 'GET, HEAD' }).end(body),
      );
  });
  server.maxConnections = MAX_CONNECTIONS;
  const url = `http://${await listen(server, address, 'gateway.management.listen')}`;
  return { url, close: () => server.close().closeAllConnections() };
}
