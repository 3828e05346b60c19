import { type Clause, describeClause } from '../../match/matcher.js';
import { PathPattern } from '../../match/path-matcher.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import { describeEntry } from '../describe.js';
import type { Entry } from '../model/area.js';
import { firstMatchesOf } from '../model/first-matches.js';
import type { Model } from '../model/model.js';
import { opening } from './consequence.js';

/** `/admin/*`, in a rule or in the `match` of its chain, guards one level while deeper paths fall to a laxer rule. */
export function shallowWildcard(model: Model, entry: Entry): UnplacedFinding[] {
  if (entry.access === 'permitAll') return [];
  const { space, spelled, subject } = model;
  const own = entry.area;
  for (const shallow of entry.clause.pattern || entry.clause.regex ? [entry.clause] : own.clauses) {
    const source = shallow.pattern?.source;
    if (!source?.endsWith('/*')) continue;
    const deeper: Clause = { ...shallow, pattern: new PathPattern(`${source.slice(0, -1)}{a}/{b}/**`) };
    // An earlier rule, or one that names the deeper paths alone, is laxer on purpose.
    const isFallback = (other: Entry): boolean =>
      (other.area === own ? other.id > entry.id : other.area.id > own.id) &&
      space.solver.find([
        space.requests.clause(shallow, spelled),
        other.matches(spelled),
        other.area.matches(spelled),
      ]) !== undefined;
    const requests = [
      space.requests.clause(deeper, spelled),
      ...(shallow === entry.clause ? [] : [entry.matches(spelled)]),
    ];
    for (const taker of firstMatchesOf(model, requests, deeper, isFallback)) {
      const harm = opening(model, taker, entry);
      if (harm === undefined) continue;
      const message = `${describeClause(shallow)} guards one level only: deeper paths fall to ${describeEntry(subject, taker.entry, entry.path)}.\n${harm.sentence}`;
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
