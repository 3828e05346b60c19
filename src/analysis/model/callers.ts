import { AddressSet } from '../../match/address.js';
import { GRANT_KEYS } from '../../pipeline/access/compile.js';
import { type Expression, parseExpression, type Variable } from '../../policy/expression.js';
import type { ImpliedRoles } from '../../policy/role-hierarchy.js';
import type { Access, AccessFunction, AccessObject, AccessWord } from '../../policy/schema/access.js';
import { cached } from '../../util/memoize.js';
import { toArray } from '../../util/one-or-many.js';
import { constant, type Dimension, FALSE, type Formula, type Logic, TRUE } from '../solver/logic.js';
import { choice, isOneOf, RANK } from './dimensions.js';
import type { Requests } from './requests.js';
import type { Unknowns } from './unknowns.js';

export type GrantList = 'roles' | 'authorities' | 'scopes';

/** A mechanism as a way in. Its `id` is the same in two policies that share it, whatever they call it. */
export interface MechanismRef {
  readonly id: string;
  readonly name: string;
  readonly kind: 'user' | 'client' | undefined;
}

/** An access that is not analysed. */
export type Code = AccessFunction | Expression | 'route';

export function mayRead(code: Code, variable: Variable, field: string): boolean {
  // Routes do not see what the rule's pattern captured.
  return typeof code === 'object' ? code.mayRead(variable, field) : code !== 'route' || variable !== 'params';
}

/** Where an access is asked. */
export interface AccessScope {
  /** A caller who comes any other way is anonymous here. */
  readonly entrances: readonly MechanismRef[];
  readonly implied: ImpliedRoles;
  /** Stands for what else this code can see here. It gives the same answer only where that is the same. */
  context(code: Code): string;
}

/** When an access says yes, and when no. Where neither holds, a function has thrown. */
type Answers = readonly [yes: Formula, no: Formula];

/** The set of callers that an access admits. It follows `compileAccess` step by step. */
export class Callers {
  readonly via: Dimension = choice(RANK.login, undefined);
  readonly kind: Dimension = choice(RANK.caller, 'user');
  readonly remembered: Dimension = choice(RANK.caller, undefined);
  readonly grants: Readonly<Record<GrantList, Map<string, Dimension>>> = {
    roles: new Map(),
    authorities: new Map(),
    scopes: new Map(),
  };
  private readonly logic: Logic;
  private readonly requests: Requests;
  private readonly unknowns: Unknowns;

  constructor(logic: Logic, requests: Requests, unknowns: Unknowns) {
    this.logic = logic;
    this.requests = requests;
    this.unknowns = unknowns;
  }

  admits(access: Access, setting: AccessScope): Formula {
    return this.answers(access, setting, false)[0];
  }

  loggedIn(entrances: readonly MechanismRef[]): Formula {
    return this.logic.or(entrances.map(({ id }) => isOneOf(this.logic, 'via', this.via, [id])));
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

  /** The same code, shown the same things, gives the same answer, and that is all that is known. */
  private unknown(id: unknown, code: Code, setting: AccessScope, negated: boolean): Answers {
    const { logic, unknowns } = this;
    const call = `call ${unknowns.idOf(id)} ${negated} ${setting.context(code)}`;
    const renamed = mayRead(code, 'principal', 'via') ? setting.entrances.filter((way) => way.id !== way.name) : [];
    const gives = (answer: 'true' | 'false'): Formula =>
      renamed.reduce(
        (otherwise, way) =>
          logic.choose(this.loggedIn([way]), unknowns.gives(`${call} via ${way.name}`, answer), otherwise),
        logic.choose(
          this.loggedIn(setting.entrances),
          unknowns.gives(`${call} in`, answer),
          unknowns.gives(`${call} out`, answer),
        ),
      );
    return [gives('true'), gives('false')];
  }

  private word(word: AccessWord, setting: AccessScope, negated: boolean): Answers {
    const { logic } = this;
    switch (word) {
      case 'permitAll':
      case 'denyAll':
        return this.certain(constant(word === 'permitAll'));
      case 'route':
        return this.unknown(word, word, setting, negated);
      case 'anonymousOnly':
        return this.certain(logic.not(this.loggedIn(setting.entrances)));
      case 'authenticated':
        return this.identity(TRUE, setting, negated);
      case 'fullyAuthenticated':
        return this.identity(logic.not(isOneOf(logic, 'remembered', this.remembered, ['true'])), setting, negated);
      case 'client': {
        const isClient = ({ kind }: MechanismRef): Formula =>
          kind ? constant(kind === 'client') : isOneOf(logic, 'kind', this.kind, ['client']);
        return this.identity(
          logic.or(setting.entrances.map((way) => logic.and([this.loggedIn([way]), isClient(way)]))),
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
          this.loggedIn(setting.entrances.filter(({ name }) => toArray(access.via).includes(name))),
          setting,
          negated,
        ),
      );
    }
    if (access.ip !== undefined) parts.push(this.certain(this.requests.from(new AddressSet(toArray(access.ip)))));
    if (access.when !== undefined) {
      const expression = parseExpression(access.when);
      const [yes, no] = this.unknown(expression.canonical, expression, setting, negated);
      parts.push([
        expression.needsLogin && !negated ? this.logic.and([this.loggedIn(setting.entrances), yes]) : yes,
        no,
      ]);
    }
    parts.push(...toArray(access.all).map((part) => this.answers(part, setting, negated)));
    if (access.any !== undefined)
      parts.push(swap(this.all(toArray(access.any).map((part) => swap(this.answers(part, setting, negated))))));
    if (access.not !== undefined) parts.push(swap(this.answers(access.not, setting, !negated)));
    return parts;
  }

  private certain(yes: Formula): Answers {
    return [yes, this.logic.not(yes)];
  }

  private identity(holds: Formula, { entrances }: AccessScope, negated: boolean): Answers {
    const loggedIn = this.loggedIn(entrances);
    return this.certain(negated ? this.logic.or([this.logic.not(loggedIn), holds]) : this.logic.and([loggedIn, holds]));
  }

  /** In order: a part is asked only if those before it said yes. */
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
