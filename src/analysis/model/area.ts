import { type Clause, toClauses } from '../../match/matcher.js';
import type { MatchTable } from '../../match/table.js';
import type { Chain, Rule } from '../../pipeline/plan.js';
import type { PolicyPath } from '../../policy/findings.js';
import type { Access } from '../../policy/schema/access.js';
import { cached, once } from '../../util/memoize.js';
import { type Formula, valueIn, type Witness } from '../solver/logic.js';
import type { Refiner } from '../solver/solver.js';
import type { MechanismRef } from './callers.js';
import { type PlacedFilter, placeFilters } from './filters.js';
import { OverlapIndex } from './overlap.js';
import type { Mode } from './paths.js';
import type { HeaderView } from './requests.js';
import type { CompiledPolicy, Space } from './space.js';

/** One clause of a rule, one entry of `ignore`, or the refusal of what nothing takes. */
export interface Entry {
  readonly area: Area;
  /** Its place in the area's order. */
  readonly id: number;
  readonly rule: Rule | undefined;
  readonly clause: Clause;
  readonly access: Access;
  /** Where it stands in the policy. */
  readonly path: PolicyPath;
  matches(mode: Mode): Formula;
  admits(): Formula;
}

/** What an area needs to know of the policy around it. */
export interface Surroundings {
  readonly space: Space;
  readonly subject: CompiledPolicy;
  readonly modes: readonly Mode[];
  readonly ignore: Area;
  areasNear(clauses: readonly Clause[], seesSameHeaders?: boolean): Area[];
  admits(access: Access, entrances: readonly MechanismRef[], clause?: Clause, area?: Area): Formula;
}

export interface AreaSource {
  /** Its place in the policy's order of areas. */
  readonly id: number;
  /** Undefined for `ignore`, and for what no chain takes. */
  readonly chain: Chain | undefined;
  readonly path: PolicyPath;
  /** What puts a request here, unless an earlier area has it. */
  readonly clauses: readonly Clause[];
  readonly table: MatchTable<Rule> | MatchTable<string | null> | undefined;
  readonly entrances: readonly MechanismRef[];
}

/** Where a reading of a request ends up: in `ignore`, in one chain, or in none. */
export class Area {
  readonly model: Surroundings;
  readonly id: number;
  readonly chain: Chain | undefined;
  readonly path: PolicyPath;
  readonly clauses: readonly Clause[];
  readonly entrances: readonly MechanismRef[];
  readonly entries: Entry[] = [];
  readonly before: () => readonly PlacedFilter[] = once(() =>
    placeFilters(this.model, this.chain?.before ?? [], this.model.space.requests.sent),
  );
  /** The headers that its rules see. */
  readonly headers = (): HeaderView => this.before().at(-1)?.headers ?? this.model.space.requests.sent;
  readonly after: () => readonly PlacedFilter[] = once(() =>
    placeFilters(this.model, this.chain?.after ?? [], this.headers()),
  );
  private readonly source: AreaSource;
  private readonly index = once(() => new OverlapIndex(this.entries.map(({ clause }) => clause)));
  private readonly matching = new Map<Mode, Formula>();
  private readonly taking = new Map<Mode, Formula>();
  private readonly ignoring = new Map<Mode, Formula>();
  /** Only these can take its requests first, which keeps each formula small however many chains there are. */
  readonly earlierChains: () => readonly Area[] = once(() =>
    this.model.areasNear(this.clauses, true).filter(({ chain, id }) => chain && id < this.id),
  );

  constructor(model: Surroundings, source: AreaSource) {
    this.model = model;
    this.source = source;
    this.id = source.id;
    this.chain = source.chain;
    this.path = source.path;
    this.clauses = source.clauses;
    this.entrances = source.entrances;
    source.table?.rows.forEach(({ value, clauses }, row) => {
      const rule = typeof value === 'string' || value === null ? undefined : value;
      const path = [...source.path, ...(rule ? ['rules', row] : [row])];
      for (const clause of clauses) this.add(clause, rule, rule?.access ?? 'permitAll', path);
    });
    if (!this.isIgnore) this.add(toClauses(undefined)[0] as Clause, undefined, 'denyAll', source.path);
  }

  get isIgnore(): boolean {
    return this.path[0] === 'ignore';
  }

  /** Its own `match`. */
  matches(mode: Mode): Formula {
    return cached(this.matching, mode, () => this.model.space.requests.anyOf(this.clauses, mode));
  }

  /** For a request with a reading that this area matches: whether `ignore` takes the reading of this mode. */
  ignored(mode: Mode): Formula {
    const { ignore, space } = this.model;
    return cached(this.ignoring, mode, () =>
      space.logic.or(this.clauses.flatMap((clause) => ignore.overlapping(clause)).map((entry) => entry.matches(mode))),
    );
  }

  /** Its own `match`, and no earlier area's. */
  takes(mode: Mode): Formula {
    if (this.isIgnore) return this.matches(mode);
    const { logic } = this.model.space;
    return cached(this.taking, mode, () => {
      const earlier = [this.ignored(mode), ...this.earlierChains().map((area) => area.matches(mode))];
      return logic.and([this.matches(mode), ...earlier.map((formula) => logic.not(formula))]);
    });
  }

  /** The requests that end up here once all their readings are put together. */
  readonly handles: () => Formula = once(() => {
    const { modes, space } = this.model;
    if (this.isIgnore) return space.logic.and(modes.map((mode) => this.matches(mode)));
    const everyReading = modes.map((mode) => space.logic.or([this.takes(mode), this.ignored(mode)]));
    return space.logic.and([space.logic.or(modes.map((mode) => this.takes(mode))), ...everyReading]);
  });

  /** In order. It may hold more, never fewer. */
  overlapping(clause: Clause): Entry[] {
    const ids = this.index().candidates(clause);
    this.model.space.logic.budget.spend(ids.length >> 3);
    return ids.map((id) => this.entries[id] as Entry);
  }

  /** The first entry that matches a witness which this area takes. */
  hit(witness: Witness, mode: Mode): Entry {
    const { paths } = this.model.space.requests;
    const ids = this.source.table?.candidates(paths.reading(valueIn(witness, paths.dimension), mode)) ?? [];
    return this.entries[
      ids.find((id) => this.entries[id]?.matches(mode).holds(witness)) ?? this.entries.length - 1
    ] as Entry;
  }

  private add(clause: Clause, rule: Rule | undefined, access: Access, path: PolicyPath): void {
    const { model, source } = this;
    const matching: Formula[] = [];
    this.entries.push({
      area: this,
      id: this.entries.length,
      rule,
      clause,
      access,
      path,
      matches(mode) {
        matching[mode.index] ??= model.space.requests.clause(clause, mode, this.area.headers());
        return matching[mode.index] as Formula;
      },
      admits: once(() => model.admits(access, rule?.credentials === 'skip' ? [] : source.entrances, clause, this)),
    });
  }
}

/** No entry before `before` takes the witness. Only the earlier entries that get in the way are ever looked at. */
export function noneBefore(before: Entry, mode: Mode): Refiner {
  const { area } = before;
  return (witness) => {
    const hit = area.hit(witness, mode);
    return hit.id < before.id ? area.model.space.logic.not(hit.matches(mode)) : undefined;
  };
}
