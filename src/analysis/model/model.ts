import type { Endpoint } from '../../contracts/endpoint.js';
import type { Oddity } from '../../match/firewall.js';
import { type Clause, toClauses } from '../../match/matcher.js';
import { PathPattern } from '../../match/path-matcher.js';
import type { Chain } from '../../pipeline/plan.js';
import type { Access } from '../../policy/schema/access.js';
import { once } from '../../util/memoize.js';
import { type Formula, valueIn, type Witness } from '../solver/logic.js';
import { lazily, type Refiner } from '../solver/solver.js';
import { Area, type AreaSource, type Entry, noneBefore, type Surroundings } from './area.js';
import type { Code, MechanismRef } from './callers.js';
import { contextOf } from './code-context.js';
import { OverlapIndex } from './overlap.js';
import { AS_SPELLED, type Mode, modesOf } from './paths.js';
import { clausesOf } from './requests.js';
import { type CompiledPolicy, odditiesOf, type Space } from './space.js';

/** One policy, as sets of requests and callers. */
export class Model implements Surroundings {
  readonly space: Space;
  readonly subject: CompiledPolicy;
  readonly modes: readonly Mode[];
  /** The mode as spelled, or the nearest that the policy has. */
  readonly spelled: Mode;
  readonly ignore: Area;
  readonly chains: readonly Area[];
  /** `ignore`, the chains, and what none of them takes. */
  readonly areas: readonly Area[];
  /** The paths whose oddities this policy allows. */
  readonly sendable: Formula;
  /** Those, and the paths that their other readings may be. */
  readonly firewall: Formula;
  /** The mechanisms that chains list, and through which a caller is assumed to come. */
  readonly entrances: readonly MechanismRef[];
  /** The callers who come through none of them. */
  readonly anonymous: () => Formula = once(() => this.space.logic.not(this.space.callers.loggedIn(this.entrances)));
  /** The area of each clause in `index`. */
  private readonly owners: readonly Area[];
  private readonly index = once(() => new OverlapIndex(this.areas.flatMap(({ clauses }) => clauses)));

  /** `idOf` leaves a mechanism out by giving undefined. */
  constructor(space: Space, subject: CompiledPolicy, idOf: (mechanism: string) => string | undefined = (name) => name) {
    const { plan } = subject;
    const { logic, requests } = space;
    this.space = space;
    this.subject = subject;
    this.modes = modesOf(plan.firewall.paths);
    this.spelled = this.modes[0] as Mode;
    const noChain = { chain: undefined, entrances: [] };
    const sourceOf = (chain: Chain, clauses: readonly Clause[], index: number): AreaSource => ({
      id: index + 1,
      chain,
      clauses,
      path: ['chains', index],
      table: chain.rules,
      entrances: chain.mechanisms.flatMap(({ name, kind }) => {
        const id = idOf(name);
        return id === undefined ? [] : [{ id, name, kind }];
      }),
    });
    this.ignore = new Area(this, {
      ...noChain,
      id: 0,
      path: ['ignore'],
      clauses: clausesOf(plan.ignore),
      table: plan.ignore,
    });
    this.chains = plan.chains.rows.map(({ value, clauses }, index) => new Area(this, sourceOf(value, clauses, index)));
    this.areas = [
      this.ignore,
      ...this.chains,
      new Area(this, {
        ...noChain,
        id: this.chains.length + 1,
        path: [],
        clauses: toClauses(undefined),
        table: undefined,
      }),
    ];
    this.owners = this.areas.flatMap((area) => area.clauses.map(() => area));
    this.entrances = [
      ...new Map(this.chains.flatMap(({ entrances }) => entrances).map((way) => [way.name, way])).values(),
    ];
    const allowed = (oddity: Oddity): Formula => {
      const places = plan.firewall.relaxations.filter(({ allow }) => allow.includes(oddity));
      return requests.anyOf(
        places.flatMap(({ where }) => clausesOf(where)),
        this.spelled,
      );
    };
    const confined = (oddities: Iterable<Oddity>): Formula =>
      logic.and(Array.from(oddities, (oddity) => logic.or([logic.not(requests.paths.has(oddity)), allowed(oddity)])));
    const own = odditiesOf(subject);
    this.sendable = confined(space.oddities);
    // Undoing one oddity can carry another out of the paths on which it is allowed.
    this.firewall = own.size > 1 ? confined([...space.oddities].filter((oddity) => !own.has(oddity))) : this.sendable;
  }

  /** The areas that may match a request which one of the clauses does, in order. It may hold more, never fewer. */
  areasNear(clauses: readonly Clause[], seesSameHeaders = false): Area[] {
    const ids = clauses.flatMap((clause) => this.index().candidates(clause, seesSameHeaders));
    return [...new Set(ids.map((id) => this.owners[id] as Area))].sort((a, b) => a.id - b.id);
  }

  admits(access: Access, entrances: readonly MechanismRef[], clause?: Clause, area?: Area): Formula {
    const context = (code: Code): string => contextOf(this, code, { entrances, clause, area });
    return this.space.callers.admits(access, { entrances, implied: this.subject.plan.implied, context });
  }

  /** The requests with just this method and path, whatever their host or headers. */
  requestsTo({ method, path }: Endpoint): Formula {
    const { requests, logic } = this.space;
    return logic.and([
      requests.paths.pattern(new PathPattern(path), AS_SPELLED),
      requests.methodIs(method === 'GET' ? [method, 'HEAD'] : [method]),
    ]);
  }

  /** The conditions under which an entry is what one reading of a request finds. */
  reaches(entry: Entry, mode: Mode): Refiner[] {
    return [lazily(entry.area.takes(mode)), noneBefore(entry, mode), lazily(this.firewall)];
  }

  /**
   * The caller gets in under every reading. `within` is a clause that the search has already confined the request to.
   * With `orEndpoint`, a request that a mechanism answers itself counts too.
   */
  passes(within?: Clause, orEndpoint = false): Refiner {
    const { logic } = this.space;
    return (witness) => {
      if (!this.firewall.holds(witness)) return this.firewall;
      const places = this.modes
        .map((mode) => ({ mode, area: this.areaOf(witness, mode) }))
        .filter(({ area }) => !area.isIgnore);
      const [first] = places;
      const other = places.find(({ area }) => area !== first?.area);
      if (first && other) {
        const [earlier, later] = first.area.id < other.area.id ? [first, other] : [other, first];
        return logic.not(this.loses(earlier.area, earlier.mode, later.mode));
      }
      // What a mechanism answers itself reaches neither a rule nor the application.
      const served = Array.from(first?.area.chain?.endpoints?.values() ?? [], ([, endpoint]) =>
        this.requestsTo(endpoint),
      ).find((requests) => requests.holds(witness));
      if (first && served) return orEndpoint ? undefined : logic.not(logic.and([first.area.takes(first.mode), served]));
      for (const { area, mode } of places) {
        const hit = area.hit(witness, mode);
        if (hit.admits().holds(witness)) continue;
        const near = within && new Set(area.overlapping(within));
        const earlier = area.overlapping(hit.clause).filter((entry) => entry.id < hit.id && (near?.has(entry) ?? true));
        const escapes = [hit.admits(), logic.not(area.takes(mode)), logic.not(hit.matches(mode))];
        return logic.or([...escapes, ...earlier.map((entry) => entry.matches(mode))]);
      }
      return undefined;
    };
  }

  /** The requests of which an area takes one reading, while another reading goes on to a later area. */
  loses(area: Area, taken: Mode, lost: Mode): Formula {
    const { logic } = this.space;
    return logic.and([area.takes(taken), logic.not(area.matches(lost)), logic.not(area.ignored(lost))]);
  }

  areaOf(witness: Witness, mode: Mode): Area {
    if (this.ignore.matches(mode).holds(witness)) return this.ignore;
    const { paths } = this.space.requests;
    const ids = this.subject.plan.chains.candidates(paths.reading(valueIn(witness, paths.dimension), mode));
    const candidates = ids.map((id) => this.owners[this.ignore.clauses.length + id] as Area);
    return candidates.find((area) => area.matches(mode).holds(witness)) ?? (this.areas.at(-1) as Area);
  }
}
