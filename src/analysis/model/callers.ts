import type { AuthenticationAbilities } from '../../contracts/identity.js';
import { AddressSet } from '../../match/address.js';
import { GRANT_KEYS } from '../../pipeline/access/compile.js';
import { type Expression, parseExpression, type Variable } from '../../policy/expression.js';
import type { ImpliedRoles } from '../../policy/role-hierarchy.js';
import type { Access, AccessFunction, AccessKeyword, AccessObject } from '../../policy/schema/access.js';
import { formatDuration, parseDuration } from '../../policy/values.js';
import { cached } from '../../util/memoize.js';
import { toArray } from '../../util/one-or-many.js';
import { constant, type Dimension, FALSE, type Formula, type Logic, TRUE } from '../solver/logic.js';
import { choice, isOneOf, RANK } from './dimensions.js';
import type { Requests } from './requests.js';
import type { Unknowns } from './unknowns.js';

export type GrantList = 'roles' | 'authorities' | 'scopes';

/** A mechanism in a model. Its `id` is the same in two policies that share it, even if it has been renamed. */
export interface MechanismRef extends AuthenticationAbilities {
  readonly id: string;
  readonly name: string;
  readonly kind: 'user' | 'client' | undefined;
}

/** An access whose answer the analysis does not compute. */
export type OpaqueAccess = AccessFunction | Expression | 'route';

export function mayRead(code: OpaqueAccess, variable: Variable, field: string): boolean {
  // Routes do not see what the rule's pattern captured.
  return typeof code === 'object' ? code.mayRead(variable, field) : code !== 'route' || variable !== 'params';
}

/** The place in a policy at which an access is evaluated. */
export interface AccessScope {
  /** A caller of any other mechanism is anonymous here. */
  readonly mechanismRefs: readonly MechanismRef[];
  readonly implied: ImpliedRoles;
  /** A key for the other inputs of this code. Two calls are assumed to agree only if their keys are equal. */
  context(code: OpaqueAccess): string;
}

/** The formulas for "admits" and "refuses". Where neither holds, a function has thrown. */
type Answers = readonly [yes: Formula, no: Formula];

/** The set of callers that an access admits. It follows `compileAccess` step by step. */
export class Callers {
  readonly via: Dimension = choice(RANK.login, undefined);
  readonly kind: Dimension = choice(RANK.caller, 'user');
  readonly remembered: Dimension = choice(RANK.caller, undefined);
  readonly factors: Dimension = choice(RANK.caller, undefined);
  /** A duration, or undefined if the time of the login is not known. */
  readonly loggedInAgo: Dimension = choice(RANK.caller, undefined);
  readonly grants: Readonly<Record<GrantList, Map<string, Dimension>>> = {
    roles: new Map(),
    authorities: new Map(),
    scopes: new Map(),
  };
  private readonly logic: Logic;
  private readonly requests: Requests;
  private readonly unknowns: Unknowns;
  private readonly readsExpressions: boolean;

  constructor(logic: Logic, requests: Requests, unknowns: Unknowns, readsExpressions: boolean) {
    this.readsExpressions = readsExpressions;
    this.logic = logic;
    this.requests = requests;
    this.unknowns = unknowns;
  }

  admits(access: Access, setting: AccessScope): Formula {
    return this.answers(access, setting, false)[0];
  }

  loggedIn(mechanismRefs: readonly MechanismRef[]): Formula {
    return this.logic.or(mechanismRefs.map(({ id }) => isOneOf(this.logic, 'via', this.via, [id])));
  }

  /** Whether the caller's own credential grants it, before any hierarchy. */
  granted(list: GrantList, name: string): Formula {
    const dimension = cached(this.grants[list], name, () => choice(RANK.caller, undefined));
    return isOneOf(this.logic, list, dimension, [name]);
  }

  private answers(access: Access, setting: AccessScope, negated: boolean): Answers {
    if (typeof access === 'string') return this.word(access, setting, negated);
    if (typeof access !== 'function') return this.all(this.keys(access, setting, negated));
    return this.unknown(access, access, setting, negated);
  }

  /** The only assumption about code is that equal inputs give equal answers. */
  private unknown(id: unknown, code: OpaqueAccess, setting: AccessScope, negated: boolean): Answers {
    const { logic, unknowns } = this;
    const call = `call ${unknowns.idOf(id)} ${negated} ${setting.context(code)}`;
    const renamed = mayRead(code, 'principal', 'via') ? setting.mechanismRefs.filter((ref) => ref.id !== ref.name) : [];
    const gives = (answer: 'true' | 'false'): Formula =>
      renamed.reduce(
        (otherwise, ref) =>
          logic.choose(this.loggedIn([ref]), unknowns.gives(`${call} via ${ref.name}`, answer), otherwise),
        logic.choose(
          this.loggedIn(setting.mechanismRefs),
          unknowns.gives(`${call} in`, answer),
          unknowns.gives(`${call} out`, answer),
        ),
      );
    return [gives('true'), gives('false')];
  }

  private word(word: AccessKeyword, setting: AccessScope, negated: boolean): Answers {
    const { logic } = this;
    switch (word) {
      case 'permitAll':
      case 'denyAll':
        return this.certain(constant(word === 'permitAll'));
      case 'route':
        return this.unknown(word, word, setting, negated);
      case 'anonymousOnly':
        return this.certain(logic.not(this.loggedIn(setting.mechanismRefs)));
      case 'authenticated':
        return this.identity(TRUE, setting, negated);
      case 'fullyAuthenticated':
        return this.identity(this.notRemembered(), setting, negated);
      case 'client': {
        const isClient = ({ kind }: MechanismRef): Formula =>
          kind ? constant(kind === 'client') : isOneOf(logic, 'kind', this.kind, ['client']);
        return this.identity(
          logic.or(setting.mechanismRefs.map((ref) => logic.and([this.loggedIn([ref]), isClient(ref)]))),
          setting,
          negated,
        );
      }
    }
  }

  private keys(access: AccessObject, setting: AccessScope, negated: boolean): Answers[] {
    const parts: Answers[] = [];
    for (const [key, list] of GRANT_KEYS) {
      if (access[key] === undefined) continue;
      const wanted = toArray(access[key]);
      const higher =
        list === 'roles' ? [...setting.implied].filter(([, lower]) => wanted.some((role) => lower.has(role))) : [];
      const enough = [...wanted, ...higher.map(([role]) => role)];
      parts.push(this.identity(this.logic.or(enough.map((name) => this.granted(list, name))), setting, negated));
    }
    if (access.via !== undefined) {
      parts.push(
        this.identity(
          this.loggedIn(setting.mechanismRefs.filter(({ name }) => toArray(access.via).includes(name))),
          setting,
          negated,
        ),
      );
    }
    if (access.factors !== undefined) {
      const hasTwo = isOneOf(this.logic, 'factors', this.factors, ['2']);
      const holds = access.factors === 1 ? TRUE : this.proved('provesTwoFactors', hasTwo, setting);
      parts.push(this.identity(holds, setting, negated));
    }
    if (access.loggedInWithin !== undefined) {
      const isRecent = this.loggedInWithin(parseDuration(access.loggedInWithin));
      parts.push(this.identity(this.proved('provesLoginTime', isRecent, setting), setting, negated));
    }
    if (access.ip !== undefined) parts.push(this.certain(this.requests.from(new AddressSet(toArray(access.ip)))));
    if (access.when !== undefined) {
      const expression = parseExpression(access.when);
      const [yes, no] = this.unknown(expression.canonical, expression, setting, negated);
      parts.push([
        this.readsExpressions && expression.needsLogin && !negated
          ? this.logic.and([this.loggedIn(setting.mechanismRefs), yes])
          : yes,
        no,
      ]);
    }
    parts.push(...toArray(access.all).map((part) => this.answers(part, setting, negated)));
    if (access.any !== undefined)
      parts.push(swap(this.all(toArray(access.any).map((part) => swap(this.answers(part, setting, negated))))));
    if (access.not !== undefined) parts.push(swap(this.answers(access.not, setting, !negated)));
    return parts;
  }

  private notRemembered(): Formula {
    return this.logic.not(isOneOf(this.logic, 'remembered', this.remembered, ['true']));
  }

  /** As in `createPrincipal`: it counts only from a mechanism that can prove it, and never for a remembered caller. */
  private proved(ability: keyof AuthenticationAbilities, holds: Formula, { mechanismRefs }: AccessScope): Formula {
    return this.logic.and([this.loggedIn(mechanismRefs.filter((ref) => ref[ability])), this.notRemembered(), holds]);
  }

  private loggedInWithin(limitMs: number): Formula {
    // The limit itself makes the search exact. The ages before it make examples that stay true while they are replayed.
    const ages = [0, Math.floor(limitMs / 2), limitMs - 60_000, limitMs - 1000, limitMs].filter((age) => age >= 0);
    return this.logic.atom(`logged in within ${limitMs}`, () => ({
      dimension: this.loggedInAgo,
      samples: () => ages.map(formatDuration),
      holds: (age) => age !== undefined && parseDuration(age) <= limitMs,
    }));
  }

  private certain(yes: Formula): Answers {
    return [yes, this.logic.not(yes)];
  }

  private identity(holds: Formula, { mechanismRefs }: AccessScope, negated: boolean): Answers {
    const loggedIn = this.loggedIn(mechanismRefs);
    return this.certain(negated ? this.logic.or([this.logic.not(loggedIn), holds]) : this.logic.and([loggedIn, holds]));
  }

  /** Short-circuit conjunction: a part is evaluated only if all parts before it admit. */
  private all(parts: readonly Answers[]): Answers {
    const { logic } = this;
    return parts.reduce<Answers>(
      ([yes, no], [nextYes, nextNo]) => {
        const both = logic.and([yes, nextYes]);
        const neverThrows = no === logic.not(yes) && nextNo === logic.not(nextYes);
        return [both, neverThrows ? logic.not(both) : logic.or([no, logic.and([yes, nextNo])])];
      },
      [TRUE, FALSE],
    );
  }
}

function swap([yes, no]: Answers): Answers {
  return [no, yes];
}
