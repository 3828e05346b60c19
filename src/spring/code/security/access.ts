import type { SpringAccess } from '../../model.js';
import { type Call, flatten, LibraryObject, unreadOf, type Value } from '../run/values.js';

// Who a rule admits, as the DSL's methods and Spring's authorization managers say it.

const WORDS = ['permitAll', 'denyAll', 'authenticated', 'fullyAuthenticated', 'rememberMe', 'anonymous'] as const;

export class AccessValue extends LibraryObject {
  access: SpringAccess;

  constructor(access: SpringAccess) {
    super();
    this.access = access;
  }

  /** A setter gives the manager a hierarchy or a handler of its own. */
  override call({ name, place }: Call): Value | undefined {
    if (!/^set[A-Z]/.test(name)) return undefined;
    this.access = mapGrants(this.access, () => ({ kind: 'unread', unread: { place, what: `the effect of ${name}` } }));
    return null;
  }
}

/** A string is SpEL. */
export function toAccess(value: Value | undefined, call: Pick<Call, 'name' | 'place'>): SpringAccess {
  if (typeof value === 'string') return { kind: 'expression', text: value, place: call.place };
  return value instanceof AccessValue ? value.access : { kind: 'unread', unread: unreadOf(value, call) };
}

/** Any one of the names will do, so those that are known still admit. */
function grants(kind: 'role' | 'authority', call: Call, prefix = ''): SpringAccess {
  const given = flatten(call.args);
  const names = given.filter((name) => typeof name === 'string').map((name) => prefix + name);
  const unread = given
    .filter((name) => typeof name !== 'string')
    .map((name): SpringAccess => ({ kind: 'unread', unread: unreadOf(name, call) }));
  if (unread.length === 0) return { kind, names };
  return { kind: 'any', parts: [...(names.length > 0 ? [{ kind, names }] : []), ...unread] };
}

/** `permitAll()`, `hasRole(...)` and the others. Undefined for any other method. */
export function accessOfCall(call: Call): SpringAccess | undefined {
  const { name, args } = call;
  const [first] = args;
  const word = WORDS.find((one) => one === name);
  if (word && args.length === 0) return { kind: word };
  if (/^has(Any)?Role$/.test(name)) return grants('role', call);
  if (/^has(Any)?Authority$/.test(name)) return grants('authority', call);
  if (/^hasAll(Roles|Authorities)$/.test(name))
    return {
      kind: 'all',
      parts: flatten(args).map((one) =>
        grants(name === 'hasAllRoles' ? 'role' : 'authority', { ...call, args: [one] }),
      ),
    };
  if (name === 'hasIpAddress') return typeof first === 'string' ? { kind: 'ip', range: first } : toAccess(first, call);
  return name === 'access' ? toAccess(first, call) : undefined;
}

function accessOfFunction(name: string, call: Call): SpringAccess | undefined {
  const parts = (): SpringAccess[] => flatten(call.args).map((part) => toAccess(part, call));
  // These factories add `ROLE_` whatever the application's own prefix is.
  if (/^Authority(Reactive)?AuthorizationManager\.has(Any)?Role$/.test(name))
    return call.args.length === 2 && typeof call.args[1] !== 'string' ? undefined : grants('authority', call, 'ROLE_');
  if (/^(Authority|Authenticated|IpAddress|SingleResult)(Reactive)?AuthorizationManager\./.test(name))
    return accessOfCall(call);
  if (/^OAuth2(Reactive)?AuthorizationManagers\.has(Any)?Scope$/.test(name)) return grants('authority', call, 'SCOPE_');
  if (name === 'new WebExpressionAuthorizationManager') return toAccess(call.args[0], call);
  if (name === 'AuthorizationManagers.anyOf') return { kind: 'any', parts: parts() };
  if (name === 'AuthorizationManagers.allOf') return { kind: 'all', parts: parts() };
  return name === 'AuthorizationManagers.not' ? { kind: 'not', part: toAccess(call.args[0], call) } : undefined;
}

export function callAccessFunction(name: string, call: Call): Value | undefined {
  const access = accessOfFunction(name, call);
  return access && new AccessValue(madeBy('application', access));
}

/** Marks the tests of roles and authorities that have no mark yet. */
export function madeBy(maker: 'application' | 'kotlin', access: SpringAccess): SpringAccess {
  return mapGrants(access, (grant) => ('names' in grant ? { madeBy: maker, ...grant } : grant));
}

/** Replaces each test of a role or authority. */
export function mapGrants(access: SpringAccess, replace: (grant: SpringAccess) => SpringAccess): SpringAccess {
  if (access.kind === 'any' || access.kind === 'all')
    return { ...access, parts: access.parts.map((part) => mapGrants(part, replace)) };
  if (access.kind === 'not') return { ...access, part: mapGrants(access.part, replace) };
  return /^(role|authority|expression)$/.test(access.kind) ? replace(access) : access;
}
