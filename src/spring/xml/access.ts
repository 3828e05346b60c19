import { isUnread, type Place, type SpringAccess, type Unread } from '../model.js';
import { select, type XmlElement } from '../project/xml-document.js';
import { parseSpel } from '../spel.js';
import { type Beans, type Injected, isElement, springClassOf, unreadBean } from './beans.js';
import { withHierarchy } from './role-hierarchy.js';

const ROLE_PREFIX = 'ROLE_';
const ATTRIBUTE_LIST = /^\s*[A-Z][\w.:-]*\s*(,\s*[\w.:-]+\s*)*$/;
const STANDARD_HANDLER = /^(DefaultWeb|DefaultHttp|OAuth2Web)SecurityExpressionHandler$/;
const AUTHENTICATED_VOTER: ReadonlyMap<string, SpringAccess> = new Map([
  ['IS_AUTHENTICATED_ANONYMOUSLY', { kind: 'permitAll' }],
  ['IS_AUTHENTICATED_REMEMBERED', { kind: 'authenticated' }],
  ['IS_AUTHENTICATED_FULLY', { kind: 'fullyAuthenticated' }],
]);

/** The callers for whom a voter grants an attribute. Undefined if it abstains. */
type Voter = (attribute: string, isExpression: boolean, place: Place) => SpringAccess | undefined;

interface DecisionManager {
  readonly kind: 'any' | 'all' | 'majority';
  readonly voters: readonly Voter[];
}

const unreadAccess = (unread: Unread): SpringAccess => ({ kind: 'unread', unread });

/**
 * Gives the reader of the `access` attributes below `owner`, an `http` or `filter-security-metadata-source`.
 * `managerBean` is the `AccessDecisionManager`, if it is not the one that the namespace makes.
 */
export function accessReader(
  owner: XmlElement,
  managerBean: Injected | undefined,
  beans: Beans,
): (rule: XmlElement) => SpringAccess {
  const manager = managerBean === undefined ? defaultManager(owner, beans) : managerOf(managerBean, owner.place, beans);
  const { version } = beans.project;
  const stated = owner.attributes['use-expressions'];
  return (rule) => {
    const { place } = rule;
    const text = beans.attribute(rule, 'access') ?? '';
    if (isUnread(manager)) return unreadAccess(manager);
    if (isUnread(text)) return unreadAccess(text);
    // Expressions are the default from 4.0. Without a version the text tells, since neither form works as the other.
    const isExpression = stated ? stated === 'true' : version ? version[0] >= 4 : !ATTRIBUTE_LIST.test(text);
    const attributes = isExpression ? [text] : text.split(',').map((attribute) => attribute.trim());
    const votes = attributes.map((attribute) =>
      manager.voters.flatMap((voter) => voter(attribute, isExpression, place) ?? []),
    );
    if (votes.some((list) => list.length === 0))
      return unreadAccess({ place, what: `the access ${text}, which no voter takes` });
    const [first, ...others] = votes.flat();
    if (first && others.length === 0) return first;
    if (manager.kind === 'majority') return unreadAccess({ place, what: `the majority of the votes on ${text}` });
    return { kind: manager.kind, parts: votes.flat() };
  };
}

function defaultManager(owner: XmlElement, beans: Beans): DecisionManager {
  const [handler] = select(owner, 'expression-handler');
  const expressions: Voter = handler
    ? expressionVoter(beans.named(handler.attributes.ref ?? '', handler.place), beans)
    : (text, isExpression, place) => (isExpression ? { kind: 'expression', text, place } : undefined);
  return { kind: 'any', voters: [expressions, roleVoter(ROLE_PREFIX, undefined, beans), authenticatedVoter] };
}

function managerOf(bean: Injected, place: Place, beans: Beans): DecisionManager | Unread {
  const kinds = { AffirmativeBased: 'any', UnanimousBased: 'all', ConsensusBased: 'majority' } as const;
  const kind = Object.entries(kinds).find(([name]) => name === springClassOf(bean))?.[1];
  if (!kind || !isElement(bean)) return unreadBean(bean, place);
  const voters = [...beans.property(bean, 'decisionVoters'), ...beans.arguments(bean, 'decisionVoters').flat()].map(
    (voter) => voterOf(voter, beans) ?? unreadBean(voter, isElement(voter) ? voter.place : place),
  );
  return voters.find(isUnread) ?? { kind, voters: voters.filter((voter) => typeof voter === 'function') };
}

function voterOf(bean: Injected, beans: Beans): Voter | undefined {
  if (!isElement(bean)) return undefined;
  const [prefix = ROLE_PREFIX] = beans.property(bean, 'rolePrefix');
  switch (springClassOf(bean)) {
    case 'RoleVoter':
    case 'RoleHierarchyVoter':
      return typeof prefix === 'string'
        ? roleVoter(prefix, beans.arguments(bean, 'roleHierarchy')[0]?.[0], beans)
        : undefined;
    case 'AuthenticatedVoter':
      return authenticatedVoter;
    case 'WebExpressionVoter':
      return expressionVoter(beans.property(bean, 'expressionHandler')[0], beans);
    case 'ScopeVoter':
      // It abstains for a caller without a token, and what follows from that depends on the other attributes.
      if (bean.children.length > 0) return undefined;
      return (attribute, _isExpression, place) =>
        /^(SCOPE_|DENY_OAUTH$)/.test(attribute)
          ? unreadAccess({ place, what: `the vote of ScopeVoter on ${attribute}` })
          : undefined;
    default:
      return undefined;
  }
}

function authenticatedVoter(attribute: string, isExpression: boolean): SpringAccess | undefined {
  return isExpression ? undefined : AUTHENTICATED_VOTER.get(attribute);
}

function roleVoter(prefix: string, hierarchy: Injected | undefined, beans: Beans): Voter {
  return (attribute, isExpression, place) =>
    isExpression || !attribute.startsWith(prefix)
      ? undefined
      : withHierarchy({ kind: 'authority', names: [attribute] }, hierarchy, place, beans);
}

/** A handler that is a bean has a prefix of its own, and takes none from `GrantedAuthorityDefaults`. */
function expressionVoter(handler: Injected | undefined, beans: Beans): Voter {
  const bean = isElement(handler) ? handler : undefined;
  const isStandard =
    handler === undefined ||
    bean?.name === 'web-expression-handler' ||
    STANDARD_HANDLER.test(springClassOf(bean) ?? '');
  const [rolePrefix = ROLE_PREFIX] = bean ? beans.property(bean, 'defaultRolePrefix') : [];
  return (text, isExpression, place) => {
    if (!isExpression) return undefined;
    const { version } = beans.project;
    const access = parseSpel(text, place, { rolePrefix: typeof rolePrefix === 'string' ? rolePrefix : '', version });
    if (access.kind === 'permitAll' || access.kind === 'denyAll') return access;
    if (!isStandard || typeof rolePrefix !== 'string') return unreadAccess(unreadBean(handler ?? rolePrefix, place));
    return withHierarchy(access, bean && beans.property(bean, 'roleHierarchy')[0], place, beans);
  };
}
