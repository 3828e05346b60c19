import { type Clause, describeClause } from '../../match/matcher.js';
import { PathPattern } from '../../match/path-pattern.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import { describeEntry } from '../describe.js';
import type { RuleEntry } from '../model/chain-model.js';
import { firstMatchesOf } from '../model/first-matches.js';
import type { PolicyModel } from '../model/policy-model.js';
import { wronglyAdmitted } from './consequence.js';

/** `/admin/*`, in a rule or in the `match` of its chain, guards one level while deeper paths fall to a laxer rule. */
export function shallowWildcard(model: PolicyModel, entry: RuleEntry): UnplacedFinding[] {
  if (entry.access === 'permitAll') return [];
  const { space, spelledMode, compiled } = model;
  const own = entry.chainModel;
  for (const shallow of entry.clause.pattern || entry.clause.regex ? [entry.clause] : own.clauses) {
    const source = shallow.pattern?.source;
    if (!source?.endsWith('/*')) continue;
    const deeper: Clause = { ...shallow, pattern: new PathPattern(`${source.slice(0, -1)}{a}/{b}/**`) };
    // An earlier rule, or one that names the deeper paths alone, is laxer on purpose.
    const isFallback = (other: RuleEntry): boolean =>
      (other.chainModel === own ? other.id > entry.id : other.chainModel.id > own.id) &&
      space.solver.find([
        space.requests.clause(shallow, spelledMode),
        other.matches(spelledMode),
        other.chainModel.matches(spelledMode),
      ]) !== undefined;
    const requests = [
      space.requests.clause(deeper, spelledMode),
      ...(shallow === entry.clause ? [] : [entry.matches(spelledMode)]),
    ];
    for (const firstMatch of firstMatchesOf(model, requests, deeper, isFallback)) {
      const harm = wronglyAdmitted(model, firstMatch, entry);
      if (harm === undefined) continue;
      const message = `${describeClause(shallow)} guards one level only: deeper paths fall to ${describeEntry(compiled, firstMatch.entry, entry.path)}.\n${harm.sentence}`;
      return [
        {
          code: 'shallow-wildcard',
          severity: 'warn',
          path: entry.path,
          example: harm.example,
          message,
          fix: `Write ${source}* to guard every level.`,
        },
      ];
    }
  }
  return [];
}
