import type { PatternSyntax, Place, SpringAccess, SpringMatcher, SpringRule, Unread } from '../../model.js';
import { type Call, Instance, LibraryObject, unreadOf, type Value } from '../run/values.js';
import { AccessValue, accessOfCall, madeBy, mapGrants, toAccess } from './access.js';
import type { ChainDraft, Mutable } from './chain-draft.js';
import { isScopeFunction } from './configurer.js';
import { ExpressionHandler } from './hierarchy.js';
import { dispatchMatcher, MatcherValue, matcherOfArguments, patternMatcher } from './matchers.js';

const SYNTAX_BY_CALL: Readonly<Record<string, PatternSyntax | 'regex'>> = {
  antMatchers: 'ant',
  mvcMatchers: 'mvc',
  regexMatchers: 'regex',
  requestMatchers: 'default',
  pathMatchers: 'pathPattern',
  matchers: 'pathPattern',
};

/** The matcher of `antMatchers(...)`, `anyRequest()` and their kin. Undefined for any other call. */
export function matcherOfCall(call: Call): SpringMatcher | undefined {
  if (call.name === 'anyRequest' || call.name === 'anyExchange') return { kind: 'any' };
  if (call.name === 'dispatcherTypeMatchers') return dispatchMatcher(call);
  return Object.hasOwn(SYNTAX_BY_CALL, call.name)
    ? matcherOfArguments(SYNTAX_BY_CALL[call.name] as PatternSyntax, call)
    : undefined;
}

/** For `mvcMatchers(...).servletPath(...)`. */
export function withServletPath(matcher: SpringMatcher, call: Call): SpringMatcher {
  if (matcher.kind === 'or' || matcher.kind === 'and')
    return { ...matcher, parts: matcher.parts.map((part) => withServletPath(part, call)) };
  const [path] = call.args;
  if (matcher.kind !== 'path' || path === '/') return matcher;
  return patternMatcher(
    matcher.syntax,
    typeof path === 'string' ? path + matcher.pattern : path,
    matcher.method ?? null,
    call,
  );
}

/** A rule that has its matcher, and waits for its access. */
class AuthorizedUrl extends LibraryObject {
  private readonly registry: RuleRegistry;
  private readonly rule: Mutable<SpringRule>;
  private readonly depth: number;
  private isNegated = false;

  constructor(registry: RuleRegistry, rule: Mutable<SpringRule>) {
    super();
    this.registry = registry;
    this.rule = rule;
    this.depth = registry.draft.runtime.conditions.length;
  }

  override call(call: Call): Value | undefined {
    if (call.name === 'not') this.isNegated = !this.isNegated;
    if (call.name === 'servletPath') this.rule.matcher = withServletPath(this.rule.matcher, call);
    if (call.name === 'not' || call.name === 'servletPath') return this;
    const access = accessOfCall(call) ?? (/^(hasVariable|equalTo)$/.test(call.name) ? toAccess(null, call) : undefined);
    if (access === undefined) return undefined;
    const unread = this.registry.draft.runtime.conditions[this.depth];
    this.rule.access = unread ? { kind: 'unread', unread } : this.isNegated ? { kind: 'not', part: access } : access;
    return call.name === 'hasVariable' ? this : this.registry;
  }
}

/** What `authorizeHttpRequests` and its kin give, in Java's API and in Kotlin's DSL. */
export class RuleRegistry extends LibraryObject {
  readonly draft: ChainDraft;
  private readonly http: Value;

  constructor(draft: ChainDraft, http: Value) {
    super();
    this.draft = draft;
    this.http = http;
  }

  override call(call: Call): Value | undefined {
    const { draft } = this;
    const [first] = call.args;
    const matcher = matcherOfCall(call);
    if (matcher) return new AuthorizedUrl(this, draft.addRule(call, matcher));
    switch (call.name) {
      case 'and':
        return this.http;
      case 'authorize':
        return this.authorize(call);
      case 'filterSecurityInterceptorOncePerRequest':
      case 'shouldFilterAllDispatcherTypes':
        return this;
      case 'withObjectPostProcessor':
        // It gets the filter, and may replace the source of its rules or its manager.
        if (
          !(first instanceof Instance) ||
          /MetadataSource|Manager|\bnew \w*Filter/.test(first.type.declaration.text.replace(/^[^{]*/, ''))
        )
          draft.addUnreadRules(unreadOf(first, call), 0);
        else draft.filters.push(unreadOf(first, call));
        return this;
      case 'accessDecisionManager':
        draft.reinterpret = () => ({ kind: 'unread', unread: unreadOf(first, call) });
        return this;
      case 'expressionHandler':
        draft.reinterpret ??= (access) =>
          mapGrants(access, (grant) =>
            first instanceof ExpressionHandler && first.isPlain ? grant : toAccess(null, call),
          );
        return this;
      default: {
        const access = isScopeFunction(call) || !call.isImplicit ? undefined : accessOfCall(call);
        return access && new AccessValue(this.inKotlinDsl(access));
      }
    }
  }

  override get(name: string, place: Place): Value | undefined {
    if (name === 'anyRequest' || name === 'anyExchange') return new MatcherValue({ kind: 'any' });
    const access = accessOfCall({ name, args: [], names: [], place, text: name });
    return access && !/^(has|access)/.test(name) ? new AccessValue(access) : undefined;
  }

  override escape(unread: Unread): void {
    this.draft.addUnreadRules(unread);
  }

  /** Kotlin's `authorizeRequests` writes SpEL, where a role may have its prefix already. */
  private inKotlinDsl(access: SpringAccess): SpringAccess {
    if (this.draft.style !== 'authorizeRequests') return madeBy('kotlin', access);
    if (access.kind !== 'role') return access;
    return { ...access, names: access.names.map((name) => name.replace(/^ROLE_/, '')) };
  }

  /** Kotlin's `authorize(method, pattern, servletPath, access)`, of which only the pattern or a matcher is required. */
  private authorize(call: Call): Value {
    const given = [...call.args];
    const named = call.names.indexOf('access');
    const isOnlyMatcher =
      given.length === 1 ||
      (given.length === 2 && matcherOfArguments('default', { ...call, args: given.slice(0, 1) }).kind === 'method');
    const access = isOnlyMatcher ? undefined : given.splice(named, 1)[0];
    const hasMethod = matcherOfArguments('default', { ...call, args: given.slice(0, 1) }).kind === 'method';
    const [servletPath] = given.splice(hasMethod ? 2 : 1);
    const matcher = matcherOfArguments(this.draft.stack === 'reactive' ? 'pathPattern' : 'default', {
      ...call,
      args: given,
    });
    const rule = this.draft.addRule(
      call,
      servletPath === undefined ? matcher : withServletPath(matcher, { ...call, args: [servletPath] }),
    );
    rule.access = access === undefined ? { kind: 'authenticated' } : toAccess(access, call);
    return null;
  }
}
