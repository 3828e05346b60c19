import type { Place, SpringProject, Unread } from '../../model.js';
import { findInCode } from '../../project/source-patterns.js';
import type { Environment } from '../run/environment.js';
import { Interpreter } from '../run/interpreter.js';
import type { DeclaredType, TypeIndex } from '../run/types.js';
import {
  type Call,
  Callable,
  excerptOf,
  flatten,
  type Instance,
  LibraryName,
  Unknown,
  type Value,
} from '../run/values.js';
import { callAccessFunction } from '../security/access.js';
import { ChainDraft } from '../security/chain-draft.js';
import { callRoleFunction } from '../security/hierarchy.js';
import { HttpBuilder } from '../security/http.js';
import { callMatcherFunction, MatcherBuilder, MatcherValue } from '../security/matchers.js';
import { simpleName, type Variable } from '../syntax/ast.js';
import { Beans, callAt } from './beans.js';
import { convert, Profiles, SpringEnvironment } from './properties.js';

export const LOWEST_PRECEDENCE = 2 ** 31 - 1;

const CONSTANTS: Readonly<Record<string, Value>> = {
  'Ordered.HIGHEST_PRECEDENCE': -(2 ** 31),
  'Ordered.LOWEST_PRECEDENCE': LOWEST_PRECEDENCE,
  'Integer.MIN_VALUE': -(2 ** 31),
  'Integer.MAX_VALUE': LOWEST_PRECEDENCE,
  'Int.MIN_VALUE': -(2 ** 31),
  'Int.MAX_VALUE': LOWEST_PRECEDENCE,
  'SecurityProperties.BASIC_AUTH_ORDER': LOWEST_PRECEDENCE - 5,
  'SecurityProperties.ACCESS_OVERRIDE_ORDER': LOWEST_PRECEDENCE - 7,
  'SecurityProperties.IGNORED_ORDER': -(2 ** 31),
  'SecurityProperties.DEFAULT_FILTER_ORDER': -100,
  'Boolean.TRUE': true,
  'Boolean.FALSE': false,
  'StringUtils.EMPTY': '',
  'JHipsterConstants.SPRING_PROFILE_DEVELOPMENT': 'dev',
  'JHipsterConstants.SPRING_PROFILE_PRODUCTION': 'prod',
  'JHipsterConstants.SPRING_PROFILE_TEST': 'test',
  'AnyRequestMatcher.INSTANCE': new MatcherValue({ kind: 'any' }),
};

/** A call with one of these names on an object that has been lost track of may still add a rule. */
const ADDS_RULES =
  /^((ant|mvc|regex|request|path)Matchers|any(Request|Exchange)|authorize(Http)?Requests|authorizeExchange)$/;

/** The base classes whose `configure` methods are known. */
export const ADAPTER =
  /^(WebSecurityConfigurerAdapter|ResourceServerConfigurerAdapter|KeycloakWebSecurityConfigurerAdapter)$/;
const CORS_BEAN =
  /@Bean\b[^{;=]{0,300}?(?:\b(?:UrlBased)?CorsConfigurationSource\s+\w+\s*\(|\):\s*(?:UrlBased)?CorsConfigurationSource\b)/;
const CONFIGURER = /^(AbstractHttpConfigurer|SecurityConfigurerAdapter)$/;

/** Spring and the other libraries, as far as they bear on URL rules. */
export class SpringLibraries implements Environment {
  readonly interpreter: Interpreter;
  readonly beans: Beans;
  /** The builders that have been given to the code that runs now. */
  builders: HttpBuilder[] = [];
  private readonly project: SpringProject;

  constructor(index: TypeIndex, project: SpringProject) {
    this.project = project;
    this.interpreter = new Interpreter(index, this);
    this.beans = new Beans(this.interpreter, project, (type, place) => this.libraryBean(type, place));
  }

  newBuilder(stack: ChainDraft['stack'], place: Place): HttpBuilder {
    const builder = new HttpBuilder(new ChainDraft(this.interpreter, stack, place));
    this.builders.push(builder);
    return builder;
  }

  callFunction(name: string, call: Call): Value | undefined {
    if (name === 'Customizer.withDefaults') return new Callable(() => null);
    const [first] = call.args;
    if (/^HttpMethod\.(valueOf|resolve)$/.test(name) && typeof first === 'string')
      return new LibraryName(`HttpMethod.${first}`, call.place);
    // Without its flag, so that it is not taken for a pattern from a property.
    if (/^HttpMethod\.(valueOf|resolve)$/.test(name))
      return new Unknown({ place: call.place, what: excerptOf(call.text) });
    if (name === 'Profiles.of') return new Profiles(flatten(call.args));
    if (name === 'ServerHttpSecurity.http') return this.newBuilder('reactive', call.place);
    const { version, properties } = this.project;
    const property = (key: string, otherwise: string): Value =>
      convert(properties.get(key) ?? otherwise, 'String') ?? otherwise;
    return (
      callMatcherFunction(name, call, version && version[0] + version[1] / 100, property) ??
      callAccessFunction(name, call) ??
      callRoleFunction(name, call, this.interpreter)
    );
  }

  constant({ name }: LibraryName): Value | undefined {
    return Object.hasOwn(CONSTANTS, name) ? CONSTANTS[name] : undefined;
  }

  callInherited(self: Instance, call: Call): Value | undefined {
    const supertypes = this.interpreter.index.librarySupertypesOf(self.type).map(simpleName);
    const [first] = call.args;
    if (supertypes.some((name) => CONFIGURER.test(name))) {
      if (/^(init|configure)$/.test(call.name)) return null;
      return /^(and|getBuilder)$/.test(call.name) ? self.builder : undefined;
    }
    const adapter = supertypes.find((name) => ADAPTER.test(name));
    if (adapter === undefined || call.name !== 'configure') return undefined;
    if (first instanceof HttpBuilder) this.configureByDefault(first, adapter, call.place);
    return null;
  }

  /** What an adapter's own `configure(HttpSecurity)` does. */
  configureByDefault(http: HttpBuilder, adapter: string, place: Place): void {
    const chain = (start: Value, ...names: string[]): Value =>
      names.reduce((target, name) => this.interpreter.callMethod(target, callAt(name, place)), start);
    if (adapter.startsWith('Keycloak')) return void http.draft.filters.push({ place, what: "Keycloak's filters" });
    chain(http, 'authorizeRequests', 'anyRequest', 'authenticated');
    if (adapter.startsWith('Web')) chain(http, 'formLogin', 'and', 'httpBasic');
  }

  injectField(
    field: Variable,
    owner: DeclaredType,
    instance: Instance,
    initial: () => Value | undefined,
  ): Value | undefined {
    return this.beans.injectField(field, owner, instance, initial);
  }

  onUnknownCall({ name, place, text }: Call): void {
    const unread = { place, what: excerptOf(text) };
    if (ADDS_RULES.test(name)) this.builders.at(-1)?.draft.addUnreadRules(unread);
    if (/^securityMatchers?$/.test(name)) this.builders.at(-1)?.draft.setMatch(place, { kind: 'unread', unread });
  }

  /** From 6.2, Spring turns CORS on for every chain if there is such a bean. */
  private hasCorsByDefault(): boolean | Unread {
    const { code, version } = this.project;
    const bean = findInCode(code, CORS_BEAN);
    if (bean === undefined || (version && version[0] + version[1] / 100 < 6.02)) return false;
    const isCertain =
      version &&
      bean.text.includes('UrlBased') &&
      !/@(Profile|Conditional)/.test(code.find(({ file }) => file === bean.place.file)?.text ?? '');
    return isCertain || { place: bean.place, what: 'whether this bean turns CORS on' };
  }

  private libraryBean(type: string, place: Place): Value | undefined {
    const name = simpleName(type);
    if (name === 'HttpSecurity') {
      const builder = this.newBuilder('servlet', place);
      builder.draft.hasCors = this.hasCorsByDefault();
      return builder;
    }
    if (name === 'ServerHttpSecurity') return this.newBuilder('reactive', place);
    if (/^(Configurable)?Environment$/.test(name)) return new SpringEnvironment(this.project);
    if (!type.endsWith('RequestMatcher.Builder')) return undefined;
    // Boot's own builder has the servlet's path, and one from another class of the application may have too.
    const hasPath =
      this.project.properties.get('spring.mvc.servlet.path') ??
      this.project.code.find(({ text }) => /\.(servletPath|basePath)\(/.test(text) && text.includes('RequestMatcher'));
    return hasPath
      ? new Unknown({ place, what: `the bean ${type}` }, true)
      : new MatcherBuilder(type.includes('Mvc') ? 'mvc' : 'pathPattern');
  }
}
