import type { Place, SpringMatcher, Unread } from '../../model.js';
import {
  type Call,
  Callable,
  excerptOf,
  flatten,
  Instance,
  LibraryName,
  LibraryObject,
  Unknown,
  unreadOf,
  type Value,
} from '../run/values.js';
import { type ChainDraft, under } from './chain-draft.js';
import { Configurer, customize, isScopeFunction } from './configurer.js';
import { LOGIN_KINDS, loginConfigurer } from './logins.js';
import { anyOf, matcherOfArguments, patternMatcher, toMatcher } from './matchers.js';
import { matcherOfCall, RuleRegistry, withServletPath } from './rules.js';

/** The configurers that bear on no rule. Their lambdas are not followed. */
const OTHER_CONFIGURERS =
  /^(headers|sessionManagement|securityContext|requestCache|servletApi|rememberMe|x509|jee|portMapper|oauth2Client|oidcLogout|saml2Logout|saml2Metadata|passwordManagement|requiresChannel|redirectToHttps)$/;

/** What `http.build()` gives. */
export class BuiltChain extends LibraryObject {
  readonly draft: ChainDraft;

  constructor(draft: ChainDraft) {
    super();
    this.draft = draft;
  }
}

/** `HttpSecurity` or `ServerHttpSecurity`, and the receiver of Kotlin's `http { ... }`. */
export class HttpBuilder extends LibraryObject {
  override readonly typeName: string;
  readonly draft: ChainDraft;
  private readonly chainMatchers: SpringMatcher[] = [];

  constructor(draft: ChainDraft) {
    super();
    this.draft = draft;
    this.typeName = draft.stack === 'servlet' ? 'HttpSecurity' : 'ServerHttpSecurity';
  }

  override call(call: Call): Value | undefined {
    if (isScopeFunction(call)) return undefined;
    const known = this.selectRequests(call) ?? this.configure(call) ?? this.extend(call);
    if (known !== undefined || call.isImplicit) return known;
    if (/^get[A-Z]/.test(call.name)) return new Unknown({ place: call.place, what: excerptOf(call.text) });
    // Any other method sets something that bears on no rule, or belongs to a nested configurer whose `and()` has led here.
    return call.args.length === 0 && !/^(and|disable)$/.test(call.name) ? new Configurer(this) : this;
  }

  override escape(unread: Unread): void {
    this.draft.addUnreadRules(unread);
    this.draft.filters.push(unread);
    // That code may also say which requests the chain takes, as Spring's authorization server does.
    this.draft.match ??= { place: unread.place, matcher: { kind: 'unread', unread } };
  }

  /** The calls that say which requests the chain takes. */
  private selectRequests(call: Call): Value | undefined {
    const { name, args, place } = call;
    const { draft } = this;
    const syntax = /^(ant|mvc|regex)Matcher$/.exec(name)?.[1] as 'ant' | 'mvc' | 'regex' | undefined;
    if (syntax) draft.setMatch(place, patternMatcher(syntax, args[0], null, call));
    else if (name === 'requestMatcher') draft.setMatch(place, toMatcher(args[0], call));
    else if (name === 'securityMatcher') draft.setMatch(place, matcherOfArguments('default', call));
    else if (name === 'requestMatchers' || name === 'securityMatchers')
      return customize(draft.runtime, this.matcherRegistry(), this, call);
    else return undefined;
    return this;
  }

  /** Its matchers add up, also over several calls. */
  private matcherRegistry(): Configurer {
    const { chainMatchers, draft } = this;
    const registry: Configurer = new Configurer(this, (call) => {
      const matcher =
        call.name === 'servletPath' ? withServletPath(chainMatchers.pop() ?? anyOf([]), call) : matcherOfCall(call);
      if (matcher === undefined) return undefined;
      chainMatchers.push(under(draft.condition, matcher));
      const place: Place = chainMatchers.length > 1 && draft.match ? draft.match.place : call.place;
      if (chainMatchers.length === 1) draft.setMatch(place, matcher);
      else draft.match = { place, matcher: anyOf([...chainMatchers]) };
      return registry;
    });
    return registry;
  }

  private configure(call: Call): Value | undefined {
    const { name } = call;
    const { draft } = this;
    const { runtime } = draft;
    if (name === 'authorizeRequests' || name === 'authorizeHttpRequests' || name === 'authorizeExchange') {
      if (draft.style !== undefined && draft.style !== name)
        draft.addUnreadRules(
          { place: call.place, what: `${name} beside ${draft.style}, both of which must admit a request` },
          0,
        );
      if (draft.style === undefined || draft.condition === undefined) draft.styleCondition = draft.condition;
      draft.style ??= name;
      return customize(runtime, new RuleRegistry(draft, this), this, call);
    }
    const kind = LOGIN_KINDS.find((one) => one === name);
    if (kind) return customize(runtime, loginConfigurer(draft, kind, this, call), this, call);
    if (name === 'exceptionHandling') {
      const handling = new Configurer(this, (inner) => {
        if (/^(set)?authenticationEntryPoint$/i.test(inner.name))
          draft.hasEntryPoint = draft.condition
            ? { place: inner.place, what: 'whether this entry point is set' }
            : true;
        return undefined;
      });
      return customize(runtime, handling, this, call);
    }
    if (OTHER_CONFIGURERS.test(name)) {
      if (/^(requiresChannel|redirectToHttps)$/.test(name)) draft.filters.push({ place: call.place, what: name });
      return call.args.length === 0 ? new Configurer(this) : this;
    }
    const key = ({ csrf: 'hasCsrf', cors: 'hasCors', anonymous: 'hasAnonymous' } as const)[
      name as 'csrf' | 'cors' | 'anonymous'
    ];
    if (typeof key !== 'string' || (name === 'anonymous' && call.isImplicit && call.args.length === 0))
      return undefined;
    if (key === 'hasCors') draft.hasCors = draft.hasCors === true || (draft.condition ?? true);
    else draft[key] = true;
    const toggle = new Configurer(this, (inner) => {
      if (inner.name === 'disable' && key === 'hasCsrf') draft.hasCsrf = draft.condition ? undefined : false;
      else if (inner.name === 'disable' && key === 'hasCors') draft.hasCors = draft.condition ?? false;
      else if (inner.name === 'disable') draft[key] = false;
      if (key === 'hasAnonymous') this.configureAnonymous(inner);
      return undefined;
    });
    return customize(runtime, toggle, this, call);
  }

  private configureAnonymous(call: Call): void {
    const { draft } = this;
    const names = flatten(call.args);
    if (call.name === 'authorities' && !draft.condition && names.every((name) => typeof name === 'string'))
      draft.anonymousAuthorities = names;
    else if (/^(authorities|authenticationFilter)$/.test(call.name) || (call.name === 'disable' && draft.condition)) {
      const unread = { place: call.place, what: 'the authorities of an anonymous caller' };
      draft.reinterpret = (access) => (/All$/.test(access.kind) ? access : { kind: 'unread', unread });
    }
  }

  /** Filters, configurers of other origins, Kotlin's DSL, and the end. */
  private extend(call: Call): Value | undefined {
    const { name, args, place } = call;
    const { draft } = this;
    const [first, customizer] = args;
    if (name === 'build' || name === 'getOrBuild') {
      draft.build();
      return new BuiltChain(draft);
    }
    if (name === 'invoke' && first instanceof Callable) {
      first.invoke([], this);
      return draft.stack === 'reactive' ? this.extend({ ...call, name: 'build' }) : null;
    }
    const nameOf = (value: Value | undefined): string =>
      value instanceof Instance
        ? value.type.name || 'a filter'
        : value instanceof LibraryName
          ? value.name
          : unreadOf(value, call).what;
    if (/^(addFilter\w*|oneTimeTokenLogin|webAuthn|openidLogin|oauth2AuthorizationServer)$/.test(name)) {
      draft.filters.push({ place, what: name.startsWith('add') ? nameOf(first) : name });
      // Of two such interceptors, only the first judges a request.
      const type = first instanceof Instance ? first.type.declaration.supertypes.join() : nameOf(first);
      if (name !== 'addFilterAfter' && /\bFilterSecurityInterceptor\b/.test(type))
        draft.addUnreadRules({ place, what: `the rules of ${nameOf(first)}` }, 0);
      return args.length === 0 ? new Configurer(this) : this;
    }
    if (name !== 'apply' && name !== 'with') return undefined;
    if (first instanceof Instance) {
      const { condition } = draft;
      first.builder = this;
      if (customizer) draft.runtime.invoke(customizer, [first], call);
      const run = (method: string): void =>
        void draft.runtime.callMethod(first, { ...call, name: method, args: [this], names: [] });
      draft.onBuild.push(() => (condition ? draft.runtime.perhaps(condition, () => run('init')) : run('init')));
      // By then, Spring may have made the filter from the rules.
      const isInTime = { place, what: `whether what ${first.type.name} does in configure still takes effect` };
      draft.onBuild.push(() => draft.runtime.perhaps(isInTime, () => run('configure')));
      return name === 'apply' ? first : this;
    }
    const unread = { place, what: `the configurer ${nameOf(first)}` };
    draft.filters.push(unread);
    // Spring refuses to start if it adds a rule after `anyRequest`.
    draft.onBuild.push(() => draft.rules.some(({ matcher }) => matcher.kind === 'any') || draft.addUnreadRules(unread));
    return name === 'apply' ? new Configurer(this) : this;
  }
}
