import type { Refusal } from '../../contracts/decision.js';
import { displayPath } from '../../match/characters.js';
import { type Clause, UnknownList, UnsettledList } from '../../match/matcher.js';
import type { Reading } from '../../match/readings.js';
import type { Hit, MatchTable } from '../../match/table.js';
import { describeAccess } from '../access/describe.js';
import type { ChainExchange, Exchange, RuleMatch } from '../exchange.js';
import type { Chain } from '../plan.js';

/** Every reading of the request is ignored. */
export interface Ignored {
  readonly ignoredBy: string | null;
}

/** Names a reading in a reason, unless it is the only one. */
export function under(reading: Reading, { request }: Exchange): string {
  return reading === request.readings[0] && reading.name === 'as spelled'
    ? ''
    : ` when read as ${displayPath(reading.ignoreCase ? reading.folded : reading.path)} (${reading.name})`;
}

/** The row that takes a reading. While a list is not known, the rows that might take it come before it. */
function lookUp<Value>(table: MatchTable<Value>, reading: Reading, exchange: Exchange): (Hit<Value> | undefined)[] {
  try {
    return [table.find(exchange.request, reading)];
  } catch (error) {
    if (!(error instanceof UnknownList)) throw error;
    if (!(error instanceof UnsettledList)) exchange.doubt = error.message;
    return table.findPossible(exchange.request, reading);
  }
}

/** A reading that is ignored demands nothing, so it is dropped. */
export function applyIgnore(exchange: Exchange): Ignored | undefined {
  const { request, trial } = exchange;
  const { ignore } = exchange.plan;
  if (ignore === undefined) return undefined;
  let source: string | null = null;
  const left = request.readings.filter((reading) => {
    const hit = lookUp(ignore, reading, exchange).at(-1);
    if (hit) source ??= hit.value;
    return hit === undefined;
  });
  if (left.length === 0) {
    trial?.note('ignore', 'matches: no filters, no credentials, no added headers', source);
    return { ignoredBy: source };
  }
  if (left.length < request.readings.length) trial?.note('ignore', 'matches, but not under every reading', source);
  request.readings = left;
  return undefined;
}

export function findChain(exchange: Exchange): Refusal | undefined {
  const { plan, request } = exchange;
  let chain: Chain | undefined;
  let unmatched: Reading | undefined;
  for (const reading of request.readings) {
    const found = plan.chains.find(request, reading)?.value;
    if (found === undefined) unmatched ??= reading;
    else if (chain === undefined) chain = found;
    else if (found !== chain) {
      exchange.reading = reading;
      return {
        code: 'ambiguous_path',
        reason: `chain ${chain.name} takes it, but chain ${found.name} does${under(reading, exchange)}`,
      };
    }
  }
  if (unmatched) {
    exchange.reading = unmatched;
    return { code: 'no_chain', reason: `no chain takes it${under(unmatched, exchange)}` };
  }
  exchange.chain = chain;
  exchange.trial?.note('chain', chain?.name ?? '', chain?.source);
  return undefined;
}

export function findRules(exchange: ChainExchange): Refusal | undefined {
  const { chain, request, trial } = exchange;
  const matches: RuleMatch[] = [];
  for (const reading of request.readings) {
    for (const hit of lookUp(chain.rules, reading, exchange)) {
      if (hit === undefined) {
        exchange.reading = reading;
        return { code: 'no_rule', reason: `no rule of chain ${chain.name} takes it${under(reading, exchange)}` };
      }
      const match = { rule: hit.value, clause: hit.clause, reading };
      if (matches.length > 0 && matches.some((earlier) => asksTheSame(earlier, match))) continue;
      matches.push(match);
      trial?.note('rule', describeMatch(match, exchange), match.rule.source);
    }
  }
  exchange.matches = matches;
  exchange.match = matches[0];
  return undefined;
}

function asksTheSame(a: RuleMatch, b: RuleMatch): boolean {
  const params = ({ clause, reading }: RuleMatch): string => JSON.stringify(clause.pattern?.params(reading) ?? {});
  return a.rule === b.rule && (!a.rule.readsParams || params(a) === params(b));
}

function describeMatch({ rule, clause, reading }: RuleMatch, exchange: Exchange): string {
  return `${rule.index}: ${describeClause(clause)} → ${describeAccess(rule.access)}${under(reading, exchange)}`;
}

export function describeClause({ methods, pattern, regex, conditions }: Clause): string {
  const named = methods?.filter((method) => method !== 'HEAD' || !methods.includes('GET')).join(',');
  return [named, pattern?.source ?? regex?.regex.source ?? 'any path', conditions && 'with conditions']
    .filter(Boolean)
    .join(' ');
}
