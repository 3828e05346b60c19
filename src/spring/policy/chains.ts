import { AS_SPELLED } from '../../analysis/model/paths.js';
import { RequestSpace } from '../../analysis/model/request-space.js';
import { toClauses } from '../../match/matcher.js';
import { isUnread, type SpringChain, type Unread } from '../model.js';
import type { AccessContext } from './access.js';
import { loginRows } from './logins.js';
import { requestsOf } from './matchers.js';
import { ALL, and, isAll, not, type RequestSet } from './request-sets.js';
import { addedRow, type ChainRows, requestsIn } from './rows.js';
import { ruleRows } from './rules.js';

type ApplicationContext = Omit<AccessContext, 'chain' | 'place' | 'isReactive'>;

/** The chains in the order in which Spring asks them, and last the requests that pass because none takes them. */
export function chainRows(context: ApplicationContext): ChainRows[] {
  const { configuration, parts } = context;
  const rank = ({ order }: SpringChain): number => (isUnread(order) ? Number.MIN_SAFE_INTEGER : order);
  const names = new Set<string>();
  const chains = configuration.chains
    .toSorted((a, b) => rank(a) - rank(b))
    .map((chain) => {
      const { place, match, condition } = chain;
      const inChain = { ...context, chain, place, isReactive: chain.stack === 'reactive' };
      let name = chain.name;
      for (let count = 2; names.has(name); count++) name = `${chain.name} ${count}`;
      names.add(name);
      const requests = and(
        match ? requestsOf(match.matcher, { ...inChain, place: match.place }) : ALL,
        condition ? parts.requests(condition) : ALL,
      );
      const rows = [...loginRows(chain, inChain), ...ruleRows(inChain)].filter(
        (row) => row.rule || requestsIn(row).length > 0,
      );
      return { name, place, chain, requests, rows };
    });

  // A chain leaves to a later one the requests that both take, if the later one may in fact come first.
  const ordered = chains.map((one, index): ChainRows => {
    const ceded = chains.slice(index + 1).flatMap((later) => {
      const doubt = doubtOfOrder(one.chain, later.chain);
      return doubt && overlap(one.requests, later.requests)
        ? and(later.requests, doubt === one.chain.order ? parts.requests(doubt) : parts.doubt(doubt))
        : [];
    });
    return { ...one, requests: and(one.requests, not(ceded)) };
  });
  const unread = configuration.unread.map((source, index): ChainRows => {
    const { place, what } = source;
    const rows = [addedRow('unread', place, what, ALL, parts.callers(source))];
    return { name: `(not read ${index + 1})`, place, chain: undefined, requests: parts.requests(source), rows };
  });
  const last = chains.at(-1);
  if (last === undefined || chains.some(({ requests }) => isAll(requests))) return [...unread, ...ordered];
  const place = last.chain.match?.place ?? last.place;
  const rows = [addedRow('default', place, 'no chain matches, so it passes', ALL, 'permitAll')];
  return [...unread, ...ordered, { name: '(no chain)', place, chain: undefined, requests: ALL, rows }];
}

function doubtOfOrder(one: SpringChain, later: SpringChain): Unread | undefined {
  if (isUnread(one.order)) return one.order;
  if (one.order !== later.order || (one.place.file === later.place.file && one.owner === later.owner)) return undefined;
  const names = one.name === later.name ? `the two chains named ${one.name}` : `${one.name} and ${later.name}`;
  return {
    place: one.place,
    what: `which of ${names} comes first, since they have the same order`,
  };
}

function overlap(one: RequestSet, other: RequestSet): boolean {
  const { logic, solver, requests } = new RequestSpace([]);
  return logic.budget.ask(
    () => solver.find([one, other].map((set) => requests.anyOf(toClauses(set), AS_SPELLED))) !== undefined,
    () => true,
  );
}
