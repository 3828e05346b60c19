import type { Place, SpringAccess, SpringChain, SpringLogin, SpringMatcher, SpringRule, Unread } from '../../model.js';
import type { Call, Runtime } from '../run/values.js';

export type Mutable<Type> = { -readonly [Key in keyof Type]: Type[Key] };

/** The matcher, where a condition that is not known holds too. */
export function under(condition: Unread | undefined, matcher: SpringMatcher): SpringMatcher {
  return condition ? { kind: 'and', parts: [matcher, { kind: 'unread', unread: condition }] } : matcher;
}

/** What the calls on one `HttpSecurity` or `ServerHttpSecurity` have said so far. */
export class ChainDraft {
  readonly runtime: Runtime;
  readonly stack: SpringChain['stack'];
  readonly place: Place;
  style: SpringChain['style'];
  styleCondition: Unread | undefined;
  match: SpringChain['match'];
  hasCsrf: boolean | undefined = true;
  hasCors: SpringChain['hasCors'] = false;
  hasEntryPoint: SpringChain['hasEntryPoint'];
  hasAnonymous: boolean;
  anonymousAuthorities: SpringChain['anonymousAuthorities'];
  readonly rules: Mutable<SpringRule>[] = [];
  readonly logins = new Map<SpringLogin['kind'], Mutable<SpringLogin>>();
  readonly filters: Unread[] = [];
  /** Spring runs configurers when it builds the chain, after the application's own calls. */
  readonly onBuild: (() => void)[] = [];
  /** Set by a custom manager or handler, which gives each access a meaning of its own. */
  reinterpret: ((access: SpringAccess) => SpringAccess) | undefined;

  constructor(runtime: Runtime, stack: SpringChain['stack'], place: Place) {
    this.runtime = runtime;
    this.stack = stack;
    this.place = place;
    this.hasAnonymous = stack === 'servlet';
    this.login('logout', place);
  }

  get condition(): Unread | undefined {
    return this.runtime.conditions.at(-1);
  }

  /** The rule's access is not known until the application gives it. */
  addRule({ name, place }: Pick<Call, 'name' | 'place'>, matcher: SpringMatcher): Mutable<SpringRule> {
    const access: SpringAccess = { kind: 'unread', unread: { place, what: `the access of this ${name}` } };
    const rule = { place, call: name, matcher: under(this.condition, matcher), access };
    if (matcher.kind !== 'or' || matcher.parts.length > 0) this.rules.push(rule);
    return rule;
  }

  /** Stands for any rules that code which cannot be followed may add here. */
  addUnreadRules(unread: Unread, at = this.rules.length): void {
    if (this.rules[at - 1]?.matcher.kind === 'unread' && this.rules[at - 1]?.place.line === unread.place.line) return;
    this.rules.splice(at, 0, {
      place: unread.place,
      call: 'requestMatchers',
      matcher: { kind: 'unread', unread },
      access: { kind: 'unread', unread },
    });
  }

  setMatch(place: Place, matcher: SpringMatcher): void {
    const { condition, match } = this;
    const unread: SpringMatcher | undefined = condition && { kind: 'unread', unread: condition };
    const before = match?.matcher ?? { kind: 'any' };
    // Under a condition, a request that only one of the two takes may or may not be the chain's.
    const parts = (kind: 'and' | 'or'): SpringMatcher => ({ kind, parts: [before, matcher] });
    this.match = {
      place,
      matcher: unread ? { kind: 'or', parts: [parts('and'), { kind: 'and', parts: [parts('or'), unread] }] } : matcher,
    };
  }

  login(kind: SpringLogin['kind'], place: Place): Mutable<SpringLogin> {
    const login = this.logins.get(kind) ?? {
      kind,
      place,
      permitAll: false,
      condition: place === this.place ? undefined : this.condition,
    };
    if (this.condition === undefined) login.condition = undefined;
    if (login.place === this.place) login.place = place;
    this.logins.set(kind, login);
    return login;
  }

  build(): void {
    for (let configure = this.onBuild.shift(); configure; configure = this.onBuild.shift()) configure();
  }

  toChain(bean: Pick<SpringChain, 'name' | 'order' | 'owner' | 'condition'>): SpringChain {
    const { place, stack, style, match, hasCsrf, hasCors, hasAnonymous, filters, reinterpret } = this;
    const rules = this.rules.map((rule) => (reinterpret ? { ...rule, access: reinterpret(rule.access) } : rule));
    const fallback = stack === 'reactive' ? 'authorizeExchange' : 'authorizeHttpRequests';
    return {
      ...bean,
      place,
      stack,
      style: style ?? (rules.length > 0 ? fallback : undefined),
      styleCondition: this.styleCondition,
      match,
      rules,
      logins: [...this.logins.values()],
      hasCsrf,
      hasCors,
      hasEntryPoint: this.hasEntryPoint,
      hasAnonymous,
      anonymousAuthorities: this.anonymousAuthorities,
      filters,
    };
  }
}
