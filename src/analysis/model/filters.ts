import { cgiHeaderName } from '../../http/headers.js';
import { ANY_RUN, type Glob, globMatches } from '../../match/glob.js';
import type { MatchTable } from '../../match/table.js';
import type { Filter } from '../../pipeline/plan.js';
import type { Scope } from '../../pipeline/scope.js';
import { once } from '../../util/memoize.js';
import { fingerprint } from '../keys/settings.js';
import { constant, FALSE, type Formula, TRUE } from '../solver/logic.js';
import type { PathMode } from './paths.js';
import type { CompiledPolicy, RequestSpace } from './request-space.js';
import { clausesOf, type HeaderView } from './requests.js';

/** The part of `PolicyModel` that this file uses. It is declared here to avoid an import cycle. */
interface PolicyContext {
  readonly space: RequestSpace;
  readonly compiled: CompiledPolicy;
  readonly modes: readonly PathMode[];
  readonly ignore: { matches(mode: PathMode): Formula };
}

/** A filter at its place in a chain. */
export interface PlacedFilter {
  readonly filter: Filter;
  /** The requests for which it runs. */
  readonly runs: Formula;
  /** Equal for two filters that treat the headers alike, and for users' code only if it is also given the same ones. */
  readonly effect: string;
  /** The request's headers after this filter. */
  readonly headers: HeaderView;
}

/** The requests that an `only` and an `except` select. */
export function inScope({ space, modes, ignore }: PolicyContext, scope: Scope, headers: HeaderView): Formula {
  const { logic, requests } = space;
  if (!scope.only && !scope.except) return TRUE;
  const takes = (table: MatchTable<true>, mode: PathMode): Formula => requests.anyOf(clausesOf(table), mode, headers);
  return logic.or(
    modes.map((mode) =>
      logic.and([
        scope.only ? takes(scope.only, mode) : TRUE,
        scope.except ? logic.not(takes(scope.except, mode)) : TRUE,
        logic.not(ignore.matches(mode)),
      ]),
    ),
  );
}

/** Each filter sees the headers as those before it have left them. */
export function placeFilters(model: PolicyContext, filters: readonly Filter[], first: HeaderView): PlacedFilter[] {
  const { settings, unknowns } = model.space;
  let headers = first;
  return filters.map((filter) => {
    const { sets, opaque, requires } = filter.headers;
    const code = fingerprint(settings.ofPart(model.compiled.policy, 'filters', filter.name), 'unknown');
    const input = opaque && [headers.edits(), unknowns.compares || filter.name];
    const effect = String(unknowns.idOf(JSON.stringify([code, [...(sets ?? [])].sort(), requires?.name, input])));
    const placed = { filter, effect, runs: inScope(model, filter.scope, headers) };
    if (sets || opaque || requires) headers = headersAfter(model, placed, headers);
    return { ...placed, headers };
  });
}

function headersAfter(
  { space: { logic, unknowns } }: PolicyContext,
  { filter, effect, runs }: Omit<PlacedFilter, 'headers'>,
  before: HeaderView,
): HeaderView {
  const { sets = new Map<string, undefined>(), opaque, requires } = filter.headers;
  const anything = (question: string): Formula => unknowns.gives(`filter ${effect} ${question}`, 'true');
  const after = (
    name: string,
    question: string,
    was: Formula,
    ofValue: (value: string | undefined) => Formula,
  ): Formula => {
    if (opaque) return logic.choose(logic.and([runs, anything(`changes ${name}`)]), anything(question), was);
    // To set, remove or require a header also removes the other spellings of its name.
    const last = [...sets.keys(), ...(requires ? [requires.name] : [])].findLast(
      (own) => cgiHeaderName(own) === cgiHeaderName(name),
    );
    if (last === undefined || (last === name && !sets.has(name))) return was;
    return logic.choose(runs, last === name ? ofValue(sets.get(name)) : FALSE, was);
  };
  const valueMatches = (glob: Glob, value: string | undefined): Formula =>
    // The offline commands leave the placeholder of a secret unfilled.
    value?.includes('${') && glob.some((point) => point !== ANY_RUN)
      ? unknowns.gives(`value ${value} ${glob}`, 'true')
      : constant(value !== undefined && globMatches(glob, value));
  return {
    matches: (name, glob) =>
      after(name, `${name} ${glob}`, before.matches(name, glob), (value) => valueMatches(glob, value)),
    accepts: (glob) =>
      after('accept', `prefers ${glob}`, before.accepts(glob), (value) =>
        unknowns.gives(`${value} prefers ${glob}`, 'true'),
      ),
    edits: requires ? before.edits : once(() => `${before.edits()}${effect}@${runs.id};`),
  };
}
