import type { Caller } from '../../pipeline/explain.js';
import type { Access } from '../../policy/schema/access.js';
import { cached } from '../../util/memoize.js';
import { toArray } from '../../util/one-or-many.js';

export const DEFAULT_ROLE_PREFIX = 'ROLE_';
const SCOPE_PREFIX = 'SCOPE_';

type Grants = Pick<Caller, 'roles' | 'authorities' | 'scopes'>;

/** Spring has one list of authorities, and a policy has three lists. Each authority belongs to exactly one of them. */
export class Authorities {
  readonly rolePrefix: string;
  /** For each authority, those directly above it in the hierarchy. */
  private readonly higher = new Map<string, string[]>();

  constructor(rolePrefix: string, hierarchy: string) {
    this.rolePrefix = rolePrefix;
    // Before 5.2, one line could hold several pairs.
    for (const [, above = '', below = ''] of hierarchy.matchAll(/([^\s>]+)\s*>\s*(?=([^\s>]+))/g))
      cached(this.higher, below, () => []).push(above);
  }

  /** The authorities, and all that include one of them. */
  withHigher(names: readonly string[]): string[] {
    const all = new Set(names);
    for (const name of all) for (const above of this.higher.get(name) ?? []) all.add(above);
    return [...all];
  }

  /** Admits a caller who has one of the authorities. */
  anyOf(names: readonly string[]): Access {
    const { roles, authorities, scopes } = this.sort(names);
    const test = (one: string, any: string, list: readonly string[]): Access[] =>
      list.length === 0 ? [] : [list.length === 1 ? { [one]: list[0] } : { [any]: list }];
    const tests = [
      ...test('role', 'anyRole', roles),
      ...test('authority', 'anyAuthority', authorities),
      ...test('scope', 'anyScope', scopes),
    ];
    return tests.length > 1 ? { any: tests } : (tests[0] ?? 'denyAll');
  }

  /** The same caller, whether described by `role A` or by `authority ROLE_A`. */
  normalizeCaller<Described extends Grants>(caller: Described): Described {
    return { ...caller, ...this.sort(this.namesOf(caller)) };
  }

  /** An invariant's access, with its roles, authorities and scopes read as Spring's rules read them. */
  normalizeAccess(access: Access): Access {
    if (typeof access !== 'object') return access;
    const { role, anyRole, authority, anyAuthority, scope, anyScope, all, any, not, ...rest } = access;
    const wanted = [
      ...[role, anyRole].map((names) => this.namesOf({ roles: toArray(names) })),
      ...[authority, anyAuthority].map((names) => toArray(names)),
      ...[scope, anyScope].map((names) => this.namesOf({ scopes: toArray(names) })),
    ];
    const parts = [
      ...wanted.filter(({ length }) => length > 0).map((names) => this.anyOf(this.withHigher(names))),
      ...toArray(all).map((part) => this.normalizeAccess(part)),
      ...(any === undefined ? [] : [{ any: toArray(any).map((part) => this.normalizeAccess(part)) }]),
      ...(not === undefined ? [] : [{ not: this.normalizeAccess(not) }]),
      ...(Object.keys(rest).length > 0 ? [rest] : []),
    ];
    return parts.length === 1 ? (parts[0] as Access) : { all: parts };
  }

  private namesOf({ roles, authorities, scopes }: Grants): string[] {
    return [
      ...toArray(roles).map((name) => this.rolePrefix + name),
      ...toArray(authorities),
      ...toArray(scopes).map((name) => SCOPE_PREFIX + name),
    ];
  }

  private sort(names: readonly string[]): Record<keyof Grants, string[]> {
    const lists: Record<keyof Grants, string[]> = { roles: [], authorities: [], scopes: [] };
    for (const name of new Set(names)) {
      const after = (prefix: string): string => (name.startsWith(prefix) ? name.slice(prefix.length) : '');
      if (after(SCOPE_PREFIX)) lists.scopes.push(after(SCOPE_PREFIX));
      else if (after(this.rolePrefix)) lists.roles.push(after(this.rolePrefix));
      else lists.authorities.push(name);
    }
    return lists;
  }
}
