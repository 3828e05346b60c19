import type { Refusal } from '../../contracts/decision.js';
import { describeClause } from '../../match/matcher.js';
import { describeAccess } from '../access/describe.js';
import type { ChainExchange, Exchange, RuleMatch } from '../exchange.js';
import { describeReading, lookUp } from '../look-up.js';

/** Finds the first matching rule for each reading. Refuses the request if some reading matches none. */
export function findRules(exchange: ChainExchange): Refusal | undefined {
  const { chain, request, dryRun } = exchange;
  const matches: RuleMatch[] = [];
  for (const reading of request.readings) {
    for (const found of lookUp(chain.rules, reading, exchange)) {
      if (found === undefined) {
        exchange.reading = reading;
        return {
          code: 'no_rule',
          reason: `no rule of chain ${chain.name} matches the request${describeReading(reading, exchange)}`,
        };
      }
      const match = { rule: found.value, clause: found.clause, reading };
      if (matches.length > 0 && matches.some((earlier) => isSameCheck(earlier, match))) continue;
      matches.push(match);
      dryRun?.note('rule', describeMatch(match, exchange), match.rule.source);
    }
  }
  exchange.matches = matches;
  exchange.match = matches[0];
  return undefined;
}

function isSameCheck(a: RuleMatch, b: RuleMatch): boolean {
  const params = ({ clause, reading }: RuleMatch): string => JSON.stringify(clause.pattern?.params(reading) ?? {});
  return a.rule === b.rule && (!a.rule.readsParams || params(a) === params(b));
}

function describeMatch({ rule, clause, reading }: RuleMatch, exchange: Exchange): string {
  return `${rule.index}: ${describeClause(clause)} → ${describeAccess(rule.access)}${describeReading(reading, exchange)}`;
}
