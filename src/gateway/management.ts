import { createServer } from 'node:http';
import { AggregatorRegistry, Registry } from 'prom-client';
import { pathOf } from '../http/target.js';
import { listen } from './listen.js';

type Metrics = Awaited<ReturnType<Registry['getMetricsAsJSON']>>;

/** The source of the management listener's answers. */
export interface ManagedService {
  /** The reasons why the service should get no traffic. Empty when it is ready. */
  readinessProblems(): Promise<string[]>;
  metrics(): Promise<(readonly [pid: number, metrics: Metrics])[]>;
}

type ManagementResponse = readonly [status: number, body: string, contentType?: string];

const MAX_CONNECTIONS = 64;

/**
 * Sums the metrics of all processes. The counts of exited workers are kept, since Prometheus reads a falling counter as
 * a restart.
 */
function createMetricsAggregator(service: ManagedService): () => Promise<string> {
  let [previous, exitedTotals] = [new Map<number, Metrics>(), Promise.resolve<Metrics>([])];
  return async () => {
    const current = new Map(await service.metrics());
    for (const [, metrics] of [...previous].filter(([pid]) => !current.has(pid))) {
      const counts = metrics.filter(({ type }) => String(type) !== 'gauge');
      exitedTotals = exitedTotals.then((earlier) => AggregatorRegistry.aggregate([earlier, counts]).getMetricsAsJSON());
    }
    previous = current;
    return AggregatorRegistry.aggregate([await exitedTotals, ...current.values()]).metrics();
  };
}

async function respond(
  method: string | undefined,
  path: string,
  service: ManagedService,
  aggregateMetrics: () => Promise<string>,
): Promise<ManagementResponse> {
  if (method !== 'GET' && method !== 'HEAD') return [405, 'Use GET.\n'];
  if (path === '/healthz') return [200, 'ok\n'];
  if (path === '/readyz') {
    const readinessProblems = await service.readinessProblems();
    return readinessProblems.length === 0 ? [200, 'ready\n'] : [503, `${readinessProblems.join('\n')}\n`];
  }
  if (path !== '/metrics') return [404, 'Here are /healthz, /readyz and /metrics.\n'];
  return [200, await aggregateMetrics(), Registry.PROMETHEUS_CONTENT_TYPE];
}

/** Serves `/healthz`, `/readyz` and `/metrics` on a separate listener, which no policy guards. */
export async function startManagement(
  address: string | number,
  service: ManagedService,
): Promise<{ url: string; close(): void }> {
  const aggregateMetrics = createMetricsAggregator(service);
  const server = createServer({ requestTimeout: 10_000, headersTimeout: 10_000 }, (req, res) => {
    void respond(req.method, pathOf(req.url ?? ''), service, aggregateMetrics)
      .catch((): ManagementResponse => [503, 'A worker does not answer.\n'])
      .then(([status, body, type = 'text/plain; charset=utf-8']) =>
        res.writeHead(status, { 'content-type': type, 'cache-control': 'no-store', allow: 'GET, HEAD' }).end(body),
      );
  });
  server.maxConnections = MAX_CONNECTIONS;
  const url = `http://${await listen(server, address, 'gateway.management.listen')}`;
  return { url, close: () => server.close().closeAllConnections() };
}
