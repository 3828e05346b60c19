import {
  isUnread,
  type Place,
  type SpringChain,
  type SpringConfiguration,
  type SpringProject,
  type Unread,
} from '../model.js';
import { findInCode } from '../project/source-patterns.js';
import { activationOf, combine } from './container/activation.js';
import type { PlacedAnnotation } from './container/annotations.js';
import { callAt } from './container/beans.js';
import { ComponentScan } from './container/component-scan.js';
import { type Component, componentOf, securityFiles } from './container/components.js';
import { ADAPTER, LOWEST_PRECEDENCE, SpringLibraries } from './container/libraries.js';
import { Exit } from './run/conditions.js';
import { TooLongError } from './run/evaluate.js';
import type { Overload } from './run/overloads.js';
import type { TypeIndex } from './run/types.js';
import { unreadOf, type Value } from './run/values.js';
import { RoleHierarchy, RolePrefix } from './security/hierarchy.js';
import { BuiltChain, type HttpBuilder } from './security/http.js';
import { anyOf, patternMatcher } from './security/matchers.js';
import { WebBuilder } from './security/web.js';
import { simpleName } from './syntax/ast.js';

const ADAPTER_ORDER = 100;
const RESOURCE_SERVER_ORDER = 3;
const CHAIN_TYPE = /^(Default|Matcher)?Security(Web)?FilterChain$/;
/** What changes the rules or their meaning from outside the chains, with the first major version that has it. */
const OUTSIDE_CHANGES: readonly (readonly [pattern: RegExp, major: number, what: string])[] = [
  [/BeanPostProcessor\b(?=[\s\S]*\.setSecurityMetadataSource\()/, 3, 'the rules that this post-processor sets'],
  [
    /@Component\b[^{;]{0,300}Customizer<(?:Server)?HttpSecurity>|@Bean\b[^{;]{0,300}HttpSecurityDsl\.\(\)/,
    7,
    'a customizer that Spring applies to every chain',
  ],
  [
    /@Bean\b[^{;]{0,300}AuthorizationManagerFactory|@EnableMultiFactorAuthentication/,
    7,
    "the application's own AuthorizationManagerFactory",
  ],
  [
    /@Bean\b[^{;]{0,300}PathPatternRequestMatcher(?=[^}]*\b(?:setB|b)asePath\()/,
    7,
    'the base path that this bean gives to every pattern',
  ],
];
const TOKEN_ENDPOINTS = ['/oauth/token', '/oauth/token_key', '/oauth/check_token'];

function orderOf(annotations: readonly PlacedAnnotation[], otherwise: number): number | Unread {
  const annotation = annotations.find(({ name }) => name === 'Order');
  const [order = LOWEST_PRECEDENCE] = annotation?.values('value') ?? [otherwise];
  return typeof order === 'number' ? order : unreadOf(order, annotation as PlacedAnnotation);
}

/** An application runs as a servlet or on WebFlux, so of chains for both, only one kind applies. */
function onOneStack(chains: readonly SpringChain[]): readonly SpringChain[] {
  if (new Set(chains.map(({ stack }) => stack)).size < 2) return chains;
  const what = 'whether the application runs as a servlet or on WebFlux';
  return chains.map((chain) => ({ ...chain, condition: chain.condition ?? { place: chain.place, what } }));
}

/** Finds the beans that configure Spring Security, and follows each as the container would run it. */
export class ConfigurationReader {
  private readonly index: TypeIndex;
  private readonly project: SpringProject;
  private readonly libraries: SpringLibraries;
  private readonly web: WebBuilder;
  private readonly chains: SpringChain[] = [];
  private readonly defaults = new Set<SpringChain | undefined>();
  private readonly inactive: Unread[] = [];
  private readonly unread: Unread[] = [];
  private roles: Pick<SpringConfiguration, 'rolePrefix' | 'roleHierarchy'> = {};

  constructor(index: TypeIndex, project: SpringProject) {
    this.index = index;
    this.project = project;
    this.libraries = new SpringLibraries(index, project);
    this.web = new WebBuilder(this.libraries.interpreter);
  }

  read(): SpringConfiguration {
    const { index, project, inactive, unread } = this;
    const files = securityFiles(index);
    for (const { unit } of files.filter(({ unit }) => unit.errorLine !== undefined))
      unread.push({ place: { file: unit.file, line: unit.errorLine as number }, what: 'a file that does not parse' });
    const scan = new ComponentScan(index, this.libraries.beans, project);
    const components = files
      .flatMap((file) => (file.unit.errorLine === undefined ? file.descendants() : []))
      .flatMap((type) => componentOf(type, index, this.libraries.beans, project, scan) ?? []);
    for (const component of components) {
      this.guarded(component.type.placeOf(), () => this.readAdapter(component));
      for (const bean of this.beanMethodsOf(component))
        this.guarded(bean.owner.placeOf(bean.method), () => this.readBean(component, bean));
    }
    this.guarded(files[0]?.placeOf(), () =>
      this.readOAuthServers(components.filter((component) => !component.inactive)),
    );
    for (const { file, text } of project.factories) {
      const at = text.search(/^[^#\n]*AbstractHttpConfigurer/m);
      if (at >= 0)
        unread.push({
          place: { file, line: text.slice(0, at).split('\n').length },
          what: 'a configurer that Spring adds to every chain',
        });
    }
    for (const [pattern, major, what] of OUTSIDE_CHANGES) {
      const found = (project.version?.[0] ?? major) >= major && findInCode(project.code, pattern);
      if (found) unread.push({ place: found.place, what });
    }
    return { ignored: this.web.ignored, chains: onOneStack(this.withDefaults()), inactive, unread, ...this.roles };
  }

  /** A chain under `@ConditionalOnDefaultWebSecurity` exists only if the application has no other. */
  private withDefaults(): SpringChain[] {
    const own = this.chains.filter((chain) => !this.defaults.has(chain));
    if (own.some(({ condition }) => condition === undefined)) return own;
    return this.chains.map((chain) => ({ ...chain, condition: chain.condition ?? own[0]?.condition }));
  }

  private guarded(place: Place | undefined, read: () => void): void {
    this.libraries.builders = [];
    try {
      this.libraries.interpreter.isolated(read);
    } catch (error) {
      if (!(error instanceof TooLongError || error instanceof Exit || error instanceof RangeError) || !place)
        throw error;
      this.unread.push({ place, what: 'code that is too long or too involved to follow' });
    }
  }

  /** A method counts as a bean if it or one that it overrides has `@Bean`. */
  private beanMethodsOf({ type }: Component): Overload[] {
    const all = this.index
      .lineageOf(type)
      .flatMap((owner) => owner.declaration.methods.map((method) => ({ method, owner })));
    const isSame = (one: Overload, other: Overload): boolean =>
      one.method.name === other.method.name && one.method.parameters.length === other.method.parameters.length;
    const beans = all.filter(({ method }) => method.annotations.some(({ name }) => name === 'Bean'));
    return [...new Set(beans.map((bean) => all.find((one) => isSame(one, bean)) as Overload))];
  }

  private under(condition: Unread | undefined, run: () => void): void {
    if (condition) this.libraries.interpreter.perhaps(condition, run);
    else run();
  }

  private readBean(component: Component, { method, owner }: Overload): void {
    const { beans, interpreter } = this.libraries;
    const returned =
      simpleName(method.returnType) ||
      (/\b(WebSecurityCustomizer|GrantedAuthorityDefaults|RoleHierarchy)/.exec(method.text)?.[1] ?? '');
    const takesBuilder = method.parameters.some(({ type }) => /^(Server)?HttpSecurity$/.test(simpleName(type)));
    const isChain = CHAIN_TYPE.test(returned) || (takesBuilder && /^(Object|Any|)$/.test(returned));
    // The application's own type of such a name matters only if it extends one of Spring's.
    const declared = returned.includes('SecurityConfigurer') && this.index.resolve(method.returnType, owner);
    const libraryTypes = declared ? this.index.librarySupertypesOf(declared).map(simpleName) : [returned];
    const isOtherSource =
      libraryTypes.some((name) => /^(Web)?FilterChainProxy$|SecurityConfigurer/.test(name)) ||
      /^(Throwing)?Customizer<.*(HttpSecurity|Authoriz)/s.test(method.returnType);
    if (
      !isChain &&
      !isOtherSource &&
      !/^(WebSecurityCustomizer|GrantedAuthorityDefaults|RoleHierarchy(Impl)?)$/.test(returned)
    )
      return;
    // Before 7.0, Spring does not apply customizer beans by itself.
    if (returned.endsWith('Customizer') && isOtherSource && (this.project.version?.[0] ?? 7) < 7) return;
    const annotations = beans.annotationsOf(method, owner);
    const { inactive, condition } = combine([component, activationOf(annotations, this.project)]);
    const place = owner.placeOf(method);
    if (inactive)
      return void (isChain && this.inactive.push({ ...inactive, what: `${method.name}, by ${inactive.what}` }));
    if (isOtherSource) return void this.unread.push({ place, what: `the ${returned} that ${method.name} makes` });

    const result = beans.call(beans.instanceOf(component.type), method, owner);
    const call = callAt(method.name, place);
    if (isChain) {
      const order = orderOf(annotations, LOWEST_PRECEDENCE);
      this.addChain(result, { name: method.name, order, owner: component.type.name, condition }, place);
      if ([...annotations, ...component.annotations].some(({ name }) => name === 'ConditionalOnDefaultWebSecurity'))
        this.defaults.add(this.chains.at(-1));
    } else if (returned === 'WebSecurityCustomizer')
      this.under(condition, () => interpreter.invoke(result, [this.web], call));
    else if (returned === 'GrantedAuthorityDefaults')
      this.roles = {
        ...this.roles,
        rolePrefix: condition ?? (result instanceof RolePrefix ? result.prefix : unreadOf(result, call)),
      };
    else {
      const text = condition ?? (result instanceof RoleHierarchy ? result.text : unreadOf(result, call));
      this.roles = { ...this.roles, roleHierarchy: isUnread(text) ? text : { place, text } };
    }
  }

  private addChain(
    result: Value,
    bean: Pick<SpringChain, 'name' | 'order' | 'owner' | 'condition'>,
    place: Place,
  ): void {
    const { builders } = this.libraries;
    // With several `return`s the result is not known, but it is that of the only builder.
    const draft =
      result instanceof BuiltChain
        ? result.draft
        : builders.length === 1 && builders[0]?.draft.style
          ? builders[0].draft
          : undefined;
    draft?.build();
    if (draft) return void this.chains.push({ ...draft.toChain(bean), place });
    const unread = { place, what: `the chain that ${bean.name} makes` };
    const { draft: unknown } = builders[0] ?? this.libraries.newBuilder('servlet', place);
    unknown.addUnreadRules(unread, 0);
    this.chains.push({ ...unknown.toChain({ ...bean, condition: bean.condition ?? unread }), place });
  }

  /** Calls the component's `configure` that takes this builder. Returns false if it has none. */
  private configure({ type }: Component, builder: HttpBuilder | WebBuilder, name = 'configure'): boolean {
    const { beans, interpreter } = this.libraries;
    const methods = interpreter.names
      .methodsOf(type, name)
      .filter(({ method }) => simpleName(method.parameters[0]?.type ?? '') === builder.typeName);
    return (
      methods.length > 0 &&
      interpreter.invoker.callBest(methods, beans.instanceOf(type), callAt(name, type.placeOf(), [builder])) !==
        undefined
    );
  }

  private readAdapter(component: Component): void {
    const { type, inactive, condition } = component;
    const supertypes = this.index.librarySupertypesOf(type).map(simpleName);
    const base = supertypes.find(
      (name) =>
        ADAPTER.test(name) ||
        CHAIN_TYPE.test(name) ||
        /^(Vaadin)?WebSecurity(Configurer|Customizer)?$|SecurityConfigurerAdapter$|SecurityConfiguration$/.test(name),
    );
    if (
      base === undefined ||
      base === 'SecurityConfigurerAdapter' ||
      /^(Global|AuthorizationServer|ResourceServer)/.test(base)
    )
      return;
    const place = type.placeOf();
    if (inactive)
      return void this.inactive.push({
        ...inactive,
        what: inactive.what.startsWith(type.name) ? inactive.what : `${type.name}, by ${inactive.what}`,
      });
    this.under(condition, () =>
      ['init', 'configure', 'customize'].map((name) => this.configure(component, this.web, name)),
    );
    if (/^WebSecurity(Configurer|Customizer)$/.test(base)) return;
    if (!ADAPTER.test(base))
      return void this.unread.push({ place, what: `the rules that ${type.name} inherits from ${base}` });

    const http = this.libraries.newBuilder('servlet', place);
    if (this.libraries.beans.instanceOf(type).librarySuperArgs[0] === true) {
      Object.assign(http.draft, { hasCsrf: false, hasAnonymous: false });
      http.draft.logins.clear();
    }
    if (!this.configure(component, http)) this.libraries.configureByDefault(http, base, place);
    http.draft.build();
    this.chains.push(
      http.draft.toChain({ name: type.name, order: this.adapterOrder(component), owner: type.name, condition }),
    );
  }

  /** `Ordered` comes before `@Order`. */
  private adapterOrder({ type, annotations }: Component): number | Unread {
    const { beans, interpreter } = this.libraries;
    const call = callAt('getOrder', type.placeOf());
    const isOrdered = this.index.librarySupertypesOf(type).some((name) => name.endsWith('Ordered'));
    const order = isOrdered
      ? interpreter.callMethod(beans.instanceOf(type), call)
      : orderOf(annotations, ADAPTER_ORDER);
    return typeof order === 'number' || isUnread(order) ? order : unreadOf(order, call);
  }

  /** Spring Security OAuth, whose annotations add a chain each. */
  private readOAuthServers(components: readonly Component[]): void {
    const annotated = (name: string): PlacedAnnotation | undefined =>
      components.flatMap(({ annotations }) => annotations).find((one) => one.name === name);
    const [issuer, resources] = [annotated('EnableAuthorizationServer'), annotated('EnableResourceServer')];
    const under = (annotation: PlacedAnnotation): Unread | undefined =>
      components.find(({ annotations }) => annotations.includes(annotation))?.condition;
    const pathsAt = (place: Place, paths: readonly string[]) =>
      anyOf(paths.map((path) => patternMatcher('ant', path, null, callAt('antMatchers', place))));
    if (issuer) {
      const { draft } = this.libraries.newBuilder('servlet', issuer.place);
      draft.setMatch(issuer.place, pathsAt(issuer.place, TOKEN_ENDPOINTS));
      draft.addUnreadRules({ place: issuer.place, what: "the authorization server's own endpoints" });
      draft.logins.clear();
      this.chains.push(draft.toChain({ name: issuer.name, order: 0, condition: under(issuer) }));
    }
    if (resources === undefined) return;
    const { place } = resources;
    const http = this.libraries.newBuilder('servlet', place);
    http.draft.hasCsrf = false;
    http.draft.login('oauth2ResourceServer', place);
    if (issuer)
      http.draft.setMatch(place, {
        kind: 'not',
        part: pathsAt(
          place,
          ['/oauth/authorize', '/oauth/confirm_access', '/oauth/error'].map((path) => `${path}/**`),
        ),
      });
    const configurers = components.filter(({ type }) =>
      this.index.librarySupertypesOf(type).some((name) => /ResourceServerConfigurer/.test(name)),
    );
    if (configurers.length > 1)
      http.draft.addUnreadRules({ place, what: 'the order of several ResourceServerConfigurers' });
    for (const configurer of configurers.length > 0 ? configurers : [undefined])
      this.under(
        configurer?.condition,
        () =>
          (configurer && this.configure(configurer, http)) ||
          this.libraries.configureByDefault(http, 'Resource', place),
      );
    http.draft.build();
    // Boot 1.5 moves this chain behind the application's own.
    const isOrderKnown = !this.project.isBoot || (this.project.version?.[0] ?? 0) >= 5;
    const order = isOrderKnown ? RESOURCE_SERVER_ORDER : { place, what: "the order of the resource server's chain" };
    this.chains.push(
      http.draft.toChain({ name: configurers[0]?.type.name ?? resources.name, order, condition: under(resources) }),
    );
  }
}
