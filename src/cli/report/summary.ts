import { ANSWERED_MESSAGE, WOULD_REFUSE_MESSAGE } from '../../pipeline/log-fields.js';
import { isRecord } from '../../util/is-record.js';
import { cached } from '../../util/memoize.js';
import { routeOf } from './route.js';

// Clients choose their paths, so a log can hold any number of routes.
const MAX_GROUPS = 1000;
const MAX_ROUTES = 10_000;

/** For each status, how many responses had it. */
export type StatusCounts = Record<number, number>;

/** Whether the application has refused a caller with this status. Some answer 404 to hide a page. */
export const isRefusalStatus = (status: number): boolean => status === 401 || status === 403 || status === 404;

/** The requests of one method and path pattern, within one group. */
export interface RouteSummary {
  readonly method: string;
  /** A path pattern, in which segments that look like ids are `{id}`. */
  readonly path: string;
  requests: number;
  /** How many of the requests came with no credential. One whose credential failed is not among them: it says nothing of a public route. */
  anonymous: number;
  /** The roles that all of the logged-in callers had. Undefined if there was no such caller. */
  commonRoles: readonly string[] | undefined;
  /** The same, for only those callers whom the application is known not to have refused. */
  admittedRoles: readonly string[] | undefined;
  /** What the application answered. Empty if the log does not say. */
  readonly statuses: { readonly anonymous: StatusCounts; readonly withCredentials: StatusCounts };
  /** The reason of the first request. */
  readonly reason: string;
}

/** The requests that one rule, chain or missing chain would have refused with one code. */
export interface RefusalGroup {
  readonly chain: string | null;
  readonly rule: number | null;
  readonly source: string | null;
  readonly code: string;
  requests: number;
  readonly routes: Map<string, RouteSummary>;
}

type LogEntry = Record<string, unknown>;
type RouteName = Pick<RouteSummary, 'method' | 'path'>;

/** Sums up the `would refuse` and `answered` lines of a log, one line at a time. */
export class LogSummary {
  readonly groups = new Map<string, RefusalGroup>();
  /** How many lines were JSON log lines of any kind. */
  jsonLines = 0;
  /** How many lines hold the words `would refuse` in a form that cannot be read, such as JSON within JSON. */
  unreadable = 0;
  requests = 0;
  /** The requests that are counted but not listed, because there were too many different ones. */
  unlisted = 0;
  private routeCount = 0;

  add(line: string): void {
    const entry = parseLine(line);
    if (entry) this.jsonLines++;
    const { code, method, path, msg, message } = entry ?? {};
    // Loggers differ in the name that they give the message.
    if (entry && (msg === ANSWERED_MESSAGE || message === ANSWERED_MESSAGE)) this.addAnswer(entry);
    const isReported = msg === WOULD_REFUSE_MESSAGE || message === WOULD_REFUSE_MESSAGE;
    if (!entry || !isReported || typeof code !== 'string' || typeof method !== 'string' || typeof path !== 'string') {
      // The gate's warning about report mode has these words too.
      if (line.includes(WOULD_REFUSE_MESSAGE) && !line.includes(`it ${WOULD_REFUSE_MESSAGE}`)) this.unreadable++;
      return;
    }
    this.requests++;
    const group = this.groupOf(entry, code);
    if (group) group.requests++;
    const route = group && this.routeIn(group, routeNameOf(method, path), textOf(entry.reason));
    if (route === undefined) {
      this.unlisted++;
      return;
    }
    route.requests++;
    if (entry.user !== undefined) route.commonRoles = sharedRoles(route.commonRoles, entry);
    if (isAnonymous(entry)) route.anonymous++;
  }

  /** Counts a status for a route that an earlier `would refuse` line has listed. */
  private addAnswer(entry: LogEntry): void {
    const { code, method, path, status } = entry;
    if (typeof code !== 'string' || typeof method !== 'string' || typeof path !== 'string') return;
    if (typeof status !== 'number' || !/^\d{3}$/.test(String(status))) return;
    const group = this.groups.get(JSON.stringify(originOf(entry, code)));
    const route = group?.routes.get(JSON.stringify(routeNameOf(method, path)));
    if (route === undefined) return;
    const counts = route.statuses[isAnonymous(entry) ? 'anonymous' : 'withCredentials'];
    counts[status] = (counts[status] ?? 0) + 1;
    if (entry.user !== undefined && !isRefusalStatus(status))
      route.admittedRoles = sharedRoles(route.admittedRoles, entry);
  }

  private groupOf(entry: LogEntry, code: string): RefusalGroup | undefined {
    const origin = originOf(entry, code);
    const key = JSON.stringify(origin);
    if (this.groups.size >= MAX_GROUPS) return this.groups.get(key);
    return cached(this.groups, key, () => ({ ...origin, requests: 0, routes: new Map() }));
  }

  private routeIn(group: RefusalGroup, name: RouteName, reason: string | null): RouteSummary | undefined {
    const key = JSON.stringify(name);
    if (this.routeCount >= MAX_ROUTES) return group.routes.get(key);
    return cached(group.routes, key, () => {
      this.routeCount++;
      return {
        ...name,
        requests: 0,
        anonymous: 0,
        commonRoles: undefined,
        admittedRoles: undefined,
        statuses: { anonymous: {}, withCredentials: {} },
        reason: reason ?? '',
      };
    });
  }
}

function originOf({ chain, rule, source }: LogEntry, code: string): Omit<RefusalGroup, 'requests' | 'routes'> {
  return { chain: textOf(chain), rule: typeof rule === 'number' ? rule : null, source: textOf(source), code };
}

function routeNameOf(method: string, path: string): RouteName {
  return { method: method === 'HEAD' ? 'GET' : method, path: routeOf(path) };
}

function isAnonymous({ user, failures }: LogEntry): boolean {
  return user === undefined && failures === undefined;
}

/** Those of the earlier callers' roles that this caller has too. */
function sharedRoles(earlier: readonly string[] | undefined, { roles }: LogEntry): readonly string[] {
  const held = Array.isArray(roles) ? roles.filter((role) => typeof role === 'string') : [];
  return earlier?.filter((role) => held.includes(role)) ?? held;
}

function textOf(value: unknown): string | null {
  return typeof value === 'string' ? value : null;
}

/** Text before the JSON, as `docker compose logs` and `journalctl` add, is skipped. */
function parseLine(line: string): LogEntry | undefined {
  const start = line.indexOf('{');
  if (start < 0) return undefined;
  try {
    const entry: unknown = JSON.parse(line.slice(start));
    return isRecord(entry) ? entry : undefined;
  } catch {
    return undefined;
  }
}
