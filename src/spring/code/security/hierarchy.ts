import type { Unread } from '../../model.js';
import { type Call, flatten, LibraryObject, unreadOf, type Value } from '../run/values.js';

/** `RoleHierarchyImpl` and its builder. */
export class RoleHierarchy extends LibraryObject {
  text: string | Unread = '';
  private readonly prefix: string;
  private role = '';

  constructor(prefix = '') {
    super();
    this.prefix = prefix;
  }

  override call(call: Call): Value | undefined {
    const given = flatten(call.args);
    const unknown = given.find((value) => typeof value !== 'string');
    if (!/^(setHierarchy|fromHierarchy|role|implies|build)$/.test(call.name)) return undefined;
    if (unknown !== undefined) this.text = unreadOf(unknown, call);
    else if (call.name.endsWith('Hierarchy')) this.text = given.join('');
    else if (call.name === 'role') this.role = this.prefix + given.join('');
    else if (typeof this.text === 'string')
      this.text += given.map((lower) => `${this.role} > ${this.prefix}${lower}\n`).join('');
    return this;
  }

  override escape(unread: Unread): void {
    this.text = unread;
  }
}

/** `DefaultWebSecurityExpressionHandler`. It is plain while it gives roles the meaning that they have without it. */
export class ExpressionHandler extends LibraryObject {
  isPlain = true;

  override call({ name }: Call): Value | undefined {
    if (!name.startsWith('set')) return undefined;
    if (!/^set(ApplicationContext|PermissionEvaluator)$/.test(name)) this.isPlain = false;
    return null;
  }

  override set(): boolean {
    this.isPlain = false;
    return true;
  }
}

/** `GrantedAuthorityDefaults`. */
export class RolePrefix extends LibraryObject {
  readonly prefix: string | Unread;

  constructor(call: Call) {
    super();
    const [prefix] = call.args;
    this.prefix = typeof prefix === 'string' ? prefix : unreadOf(prefix, call);
  }
}

export function callRoleFunction(name: string, call: Call): Value | undefined {
  const [first] = call.args;
  switch (name) {
    case 'new RoleHierarchyImpl':
      return new RoleHierarchy();
    case 'RoleHierarchyImpl.fromHierarchy':
      return new RoleHierarchy().call(call);
    case 'RoleHierarchyImpl.withDefaultRolePrefix':
      return new RoleHierarchy('ROLE_');
    case 'RoleHierarchyImpl.withRolePrefix':
      return typeof first === 'string' ? new RoleHierarchy(first) : undefined;
    case 'new GrantedAuthorityDefaults':
      return new RolePrefix(call);
    case 'new DefaultWebSecurityExpressionHandler':
      return new ExpressionHandler();
    default:
      return undefined;
  }
}
