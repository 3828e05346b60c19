import { parseRange } from '../../match/address.js';
import { type Access, flattenAccess } from '../../policy/schema/access.js';
import { ParseError } from '../../util/parse-error.js';
import { isUnread, type SpringAccess, type SpringChain, type SpringConfiguration } from '../model.js';
import { parseSpel } from '../spel.js';
import { type Authorities, DEFAULT_ROLE_PREFIX } from './authorities.js';
import { type Context, isXml } from './context.js';
import { isAll, type RequestSet } from './request-sets.js';

export interface AccessContext extends Context {
  readonly configuration: SpringConfiguration;
  readonly chain: SpringChain;
  readonly authorities: Authorities;
  readonly isInExpression?: boolean;
}

type Grant = Extract<SpringAccess, { kind: 'role' | 'authority' }>;

const ANONYMOUS_AUTHORITY = 'ROLE_ANONYMOUS';

export function hasFunction(access: Access): boolean {
  return flattenAccess(access).some((part) => typeof part === 'function');
}

/** The parts without a function come first, so that `explain` says `depends` only if they do not decide. */
function join(key: 'any' | 'all', given: readonly Access[]): Access {
  const [absorbing, neutral] =
    key === 'any' ? (['permitAll', 'denyAll'] as const) : (['denyAll', 'permitAll'] as const);
  const parts = [...new Set(given)].filter((part) => part !== neutral);
  if (parts.includes(absorbing)) return absorbing;
  if (key === 'any' && parts.includes('anonymousOnly') && parts.includes('authenticated')) return absorbing;
  const sorted = parts.toSorted((a, b) => Number(hasFunction(a)) - Number(hasFunction(b)));
  return sorted.length > 1 ? { [key]: sorted } : (sorted[0] ?? neutral);
}

/** `isOld` is a result of `UnreadParts.before`. */
function byVersion(isOld: RequestSet, older: () => Access, newer: () => Access): Access {
  const test = isOld[0]?.test as (() => boolean) | undefined;
  if (test === undefined) return isAll(isOld) ? older() : newer();
  const [was, is] = [older(), newer()];
  // An access with an unread part is unknown in both versions, so the newer one can stand for both.
  if (JSON.stringify(was) === JSON.stringify(is)) return is;
  return join('any', [join('all', [was, is]), join('all', [was, test]), join('all', [is, { not: test }])]);
}

/** The callers that a rule admits. */
export function callersOf(access: SpringAccess, context: AccessContext): Access {
  const { style, hasAnonymous } = context.chain;
  const callers = translate(access, context, false);
  // FilterSecurityInterceptor refuses a request without an Authentication before it looks at the access.
  if (hasAnonymous || (style !== 'authorizeRequests' && style !== 'xml')) return callers;
  return join('all', ['authenticated', callers]);
}

/** Negation is moved to the leaves, since a policy's `not` never admits the anonymous, and Spring's does. */
function translate(access: SpringAccess, context: AccessContext, negated: boolean): Access {
  const { parts, place, chain } = context;
  const identity = (holds: Access, fails: Access, ofAnonymous: boolean): Access =>
    join('any', [chain.hasAnonymous && ofAnonymous !== negated ? 'anonymousOnly' : 'denyAll', negated ? fails : holds]);
  switch (access.kind) {
    case 'permitAll':
    case 'denyAll':
      return (access.kind === 'permitAll') !== negated ? 'permitAll' : 'denyAll';
    case 'authenticated':
      return identity('authenticated', 'denyAll', false);
    case 'anonymous':
      return identity('denyAll', 'authenticated', true);
    case 'fullyAuthenticated':
      return identity('fullyAuthenticated', { not: 'fullyAuthenticated' }, false);
    case 'rememberMe':
      return identity({ not: 'fullyAuthenticated' }, 'fullyAuthenticated', false);
    case 'role':
      return withRolePrefix(access, context, (prefix) =>
        translate({ ...access, kind: 'authority', names: access.names.map((name) => prefix + name) }, context, negated),
      );
    case 'authority':
      return withHierarchy(access, context, negated, (names) => {
        const holds = context.authorities.anyOf(names);
        const ofAnonymous = (chain.anonymousAuthorities ?? [ANONYMOUS_AUTHORITY]).some((name) => names.includes(name));
        return identity(holds, { not: holds }, ofAnonymous);
      });
    case 'ip':
      if (isRange(access.range)) return negated ? { not: { ip: access.range } } : { ip: access.range };
      return parts.callers({ place, what: `the address ${access.range}` });
    case 'expression': {
      const { rolePrefix = DEFAULT_ROLE_PREFIX } = context.configuration;
      if (isUnread(rolePrefix) && /Role/.test(access.text)) return parts.callers(rolePrefix);
      const inVersion = (version: readonly [number, number]): Access => {
        const parsed = parseSpel(access.text, access.place, { rolePrefix: expressionPrefix(context), version });
        return translate(parsed, { ...context, isInExpression: true }, negated);
      };
      const { version } = context.project;
      return byVersion(
        parts.before(4),
        () => inVersion(version ?? [3, 2]),
        () => inVersion(version ?? [5, 8]),
      );
    }
    case 'any':
    case 'all':
      return join(
        (access.kind === 'any') !== negated ? 'any' : 'all',
        access.parts.map((part) => translate(part, context, negated)),
      );
    case 'not':
      return translate(access.part, context, !negated);
    case 'unread':
      return parts.callers(access.unread);
  }
}

/** A `WebExpressionAuthorizationManager` made in code has a handler of its own, which knows none of the beans. */
function expressionPrefix({ chain, place, authorities }: AccessContext): string {
  return chain.style === 'authorizeHttpRequests' && !isXml(place) ? DEFAULT_ROLE_PREFIX : authorities.rolePrefix;
}

/** The DSL takes its prefix from `GrantedAuthorityDefaults` from 5.6, and under `authorizeHttpRequests` from 6.2, or in Kotlin 6.4. */
function withRolePrefix(
  { madeBy }: Grant,
  { configuration: { rolePrefix = DEFAULT_ROLE_PREFIX }, chain, parts, isReactive }: AccessContext,
  build: (prefix: string) => Access,
): Access {
  if (isReactive) return build(DEFAULT_ROLE_PREFIX);
  if (isUnread(rolePrefix)) return join('all', ['authenticated', parts.callers(rolePrefix)]);
  const isOld =
    chain.style === 'authorizeHttpRequests' ? parts.before(6, madeBy === 'kotlin' ? 4 : 2) : parts.before(5, 6);
  return byVersion(
    isOld,
    () => build(DEFAULT_ROLE_PREFIX),
    () => build(rolePrefix),
  );
}

/**
 * WebFlux has no hierarchy, and the reader of XML has applied its own. `authorizeRequests` looks for the bean from 4.1, and
 * `authorizeHttpRequests` from 6.1, or in Kotlin 6.4.
 */
function withHierarchy(
  { names, madeBy }: Grant,
  { configuration: { roleHierarchy }, chain, parts, place, isReactive, isInExpression, authorities }: AccessContext,
  negated: boolean,
  build: (names: readonly string[]) => Access,
): Access {
  if (roleHierarchy === undefined || isReactive || isXml(place) || madeBy === 'application') return build(names);
  const usesManager = chain.style === 'authorizeHttpRequests';
  const applied = (): Access => {
    if (isUnread(roleHierarchy)) {
      const unknown = parts.callers(roleHierarchy);
      if (negated) return join('all', [build(names), unknown]);
      return join('any', [build(names), join('all', ['authenticated', unknown])]);
    }
    if (!(usesManager && isInExpression)) return build(authorities.withHigher(names));
    const unread = { place, what: "whether this expression's handler has the role hierarchy" };
    return byVersion(
      parts.requests(unread),
      () => build(names),
      () => build(authorities.withHigher(names)),
    );
  };
  return byVersion(
    usesManager ? parts.before(6, madeBy === 'kotlin' ? 4 : 1) : parts.before(4, 1),
    () => build(names),
    applied,
  );
}

function isRange(text: string): boolean {
  try {
    return parseRange(text) !== undefined;
  } catch (error) {
    if (error instanceof ParseError) return false;
    throw error;
  }
}
