// What an application's source says to Spring Security, in Spring's own terms. The readers of Java, Kotlin and XML
// record it as written. What it means in a given version is decided when it is turned into a policy.

/** `file` is the path as the user would type it, starting with the folder that they named. */
export interface Place {
  readonly file: string;
  readonly line: number;
}

/** Something that cannot be read exactly. Every answer that rests on it is `depends` or `undecided`. */
export interface Unread {
  readonly place: Place;
  /** A noun phrase: "the result of urlService.load()". */
  readonly what: string;
  /** The flag that would supply it: "--property app.open=VALUE". */
  readonly flag?: string | undefined;
}

/** `default` is `requestMatchers(String)` and its kin, whose syntax depends on the version. */
export type PatternSyntax = 'ant' | 'mvc' | 'pathPattern' | 'default';

export type SpringMatcher =
  | { readonly kind: 'any' }
  | {
      readonly kind: 'path';
      readonly syntax: PatternSyntax;
      /** With the servlet's path or base path before it, if the matcher names one. */
      readonly pattern: string;
      readonly method?: string | undefined;
      /** Undefined for the version's default. */
      readonly ignoreCase?: boolean | undefined;
    }
  | {
      readonly kind: 'regex';
      readonly pattern: string;
      readonly method?: string | undefined;
      readonly ignoreCase?: boolean | undefined;
    }
  | { readonly kind: 'method'; readonly method: string }
  | { readonly kind: 'header'; readonly name: string; readonly value?: string | undefined }
  | { readonly kind: 'ip'; readonly range: string }
  /** Dispatcher types, such as `REQUEST` and `ERROR`. */
  | { readonly kind: 'dispatch'; readonly types: readonly string[]; readonly method?: string | undefined }
  /** Boot's `EndpointRequest`. Without `ids` it takes every exposed endpoint and the links page. */
  | {
      readonly kind: 'actuator';
      readonly place: Place;
      readonly ids: readonly string[] | undefined;
      readonly excluded: readonly string[];
      readonly excludesLinks: boolean;
    }
  | { readonly kind: 'or' | 'and'; readonly parts: readonly SpringMatcher[] }
  | { readonly kind: 'not'; readonly part: SpringMatcher }
  /** May take any request, or none. A rule under a condition that is not known is its matcher `and` this. */
  | { readonly kind: 'unread'; readonly unread: Unread };

export type SpringAccess =
  | { readonly kind: 'permitAll' | 'denyAll' | 'authenticated' | 'fullyAuthenticated' | 'rememberMe' | 'anonymous' }
  /** Any one of the names will do. A `role` is as given to the DSL's `hasRole`, without the prefix that Spring adds. */
  | {
      readonly kind: 'role' | 'authority';
      readonly names: readonly string[];
      /** A manager that the application makes itself gets no role hierarchy, and Kotlin's DSL only from 6.4. */
      readonly madeBy?: 'application' | 'kotlin' | undefined;
    }
  | { readonly kind: 'ip'; readonly range: string }
  /** SpEL, not yet parsed. */
  | { readonly kind: 'expression'; readonly text: string; readonly place: Place }
  | { readonly kind: 'any' | 'all'; readonly parts: readonly SpringAccess[] }
  | { readonly kind: 'not'; readonly part: SpringAccess }
  | { readonly kind: 'unread'; readonly unread: Unread };

export interface SpringRule {
  /** The matcher's own call, or the `intercept-url` element. */
  readonly place: Place;
  /** The name of that call or element: `antMatchers`, `anyRequest`, `authorize`. */
  readonly call: string;
  readonly matcher: SpringMatcher;
  readonly access: SpringAccess;
}

/** A filter of Spring's own that answers some requests before any rule. A URL that is left out has Spring's default. */
export interface SpringLogin {
  readonly kind: 'formLogin' | 'logout' | 'oauth2Login' | 'saml2Login' | 'httpBasic' | 'oauth2ResourceServer';
  readonly place: Place;
  readonly loginPage?: string | Unread | undefined;
  /** `loginProcessingUrl`, `logoutUrl`, or the base URI of OAuth 2's redirection endpoint. */
  readonly processingUrl?: string | Unread | undefined;
  /** `logoutRequestMatcher` and its kin, in place of `processingUrl`. */
  readonly processingMatcher?: SpringMatcher | undefined;
  /** The base URI of OAuth 2's authorization endpoint. */
  readonly authorizationUrl?: string | Unread | undefined;
  /** `failureUrl` or `logoutSuccessUrl`. Null if a handler has replaced it. */
  readonly resultUrl?: string | Unread | null | undefined;
  readonly permitAll: boolean;
  /** Set if the filter is there only under a condition that is not known. */
  readonly condition?: Unread | undefined;
}

export interface SpringChain {
  /** The bean's, the class's or the element's name. */
  readonly name: string;
  readonly place: Place;
  readonly stack: 'servlet' | 'reactive';
  /** Undefined if the chain never asks for authorization. `xml` is `<http>` on `FilterSecurityInterceptor`. */
  readonly style: 'authorizeRequests' | 'authorizeHttpRequests' | 'authorizeExchange' | 'xml' | undefined;
  /** Lower comes first. A bean without `@Order` has 2147483647. Ties within one class or XML file go by position in `chains`. */
  readonly order: number | Unread;
  /** The class that declares the bean. */
  readonly owner?: string | undefined;
  /** Undefined for a chain that takes every request. */
  readonly match: { readonly place: Place; readonly matcher: SpringMatcher } | undefined;
  /** Set if the bean exists only under a condition that is not known. */
  readonly condition?: Unread | undefined;
  /** Set if the chain asks for authorization only under a condition that is not known. */
  readonly styleCondition?: Unread | undefined;
  /** In the order in which they are registered. */
  readonly rules: readonly SpringRule[];
  /** Those that are on, Spring's default logout included. */
  readonly logins: readonly SpringLogin[];
  /** Undefined if that is not known. */
  readonly hasCsrf: boolean | undefined;
  readonly hasCors: boolean | Unread;
  /** Set for `security="none"`, by which the application says that it wants no filter. */
  readonly isUnfiltered?: boolean | undefined;
  /** Set by `exceptionHandling().authenticationEntryPoint(...)`, which turns the generated login page off. */
  readonly hasEntryPoint?: boolean | Unread | undefined;
  /** False after `anonymous().disable()`, and in WebFlux unless it is turned on. */
  readonly hasAnonymous: boolean;
  /** Undefined for Spring's `ROLE_ANONYMOUS`. */
  readonly anonymousAuthorities?: readonly string[] | undefined;
  /** Custom filters and configurers that add them. They may refuse more, and make no answer about URL rules unknown. */
  readonly filters: readonly Unread[];
}

/** Requests that `web.ignoring()` takes out of Spring Security. */
export interface SpringIgnored {
  readonly place: Place;
  readonly call: string;
  readonly matcher: SpringMatcher;
}

export interface SpringConfiguration {
  readonly ignored: readonly SpringIgnored[];
  readonly chains: readonly SpringChain[];
  /** From `GrantedAuthorityDefaults`. Undefined for Spring's `ROLE_`. */
  readonly rolePrefix?: string | Unread | undefined;
  /** In Spring's notation, such as "ROLE_ADMIN > ROLE_USER", one line for each. */
  readonly roleHierarchy?: { readonly place: Place; readonly text: string } | Unread | undefined;
  /** Configurations that a profile or property has turned off, with the flag that would turn each on. */
  readonly inactive: readonly Unread[];
  /** Sources of rules that could not be read at all, such as a file that does not parse. Any answer may be wrong. */
  readonly unread: readonly Unread[];
}

export interface SourceText {
  /** As in `Place.file`. */
  readonly file: string;
  readonly text: string;
}

/** The value of a property. `Unread` if it is set, but from something that the tree does not hold. */
export type PropertyValue = string | Unread | undefined;

/** An application's properties under the active profiles, with `${...}` resolved and Boot's relaxed names. */
export interface SpringProperties {
  get(name: string): PropertyValue;
  /** A list, whether written with commas, with indexes or in YAML. */
  list(name: string): readonly (string | Unread)[] | undefined;
  /** Whether any property's name starts with this name and a dot or an index. */
  hasBelow(name: string): boolean;
  /** Replaces each `${name}` and `${name:default}`. One without a value gives an `Unread` at `place`. */
  resolve(text: string, place: Place): string | Unread;
  /** Equal for two applications only if their properties with this prefix are. It may hold secrets. */
  digest?(prefix?: string): string;
}

/** One application's source, without its tests and its build's output. */
export interface SpringProject {
  /** Java and Kotlin. */
  readonly code: readonly SourceText[];
  readonly xml: readonly SourceText[];
  /** `spring.factories` and `*.imports` files. */
  readonly factories: readonly SourceText[];
  /** Spring Security's, as [major, minor]. Undefined if neither the build nor `--spring-version` says. */
  readonly version: readonly [major: number, minor: number] | undefined;
  /** Set in place of `version` if only its first number is known. */
  readonly majorVersion?: number | undefined;
  readonly isBoot: boolean;
  /** Whether Spring MVC is a dependency. Undefined if that is not known. */
  readonly hasMvc: boolean | undefined;
  /** The active profiles, or `default`. */
  readonly profiles: readonly string[];
  /** Set if the build or the environment chooses the profiles. Whether any other than `profiles` is active is then not known. */
  readonly unknownProfiles?: Unread | undefined;
  /** Other applications in the same folder. */
  readonly inactive?: readonly Unread[] | undefined;
  /** Files and folders of the application that could not be opened. */
  readonly unread?: readonly Unread[] | undefined;
  readonly properties: SpringProperties;
}

export function isUnread(value: unknown): value is Unread {
  return typeof value === 'object' && value !== null && 'what' in value && 'place' in value;
}
