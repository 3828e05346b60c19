import type { Unread } from '../../model.js';
import { type Call, flatten, LibraryObject, type Runtime, unreadOf, type Value } from '../run/values.js';

/** `RoleHierarchyImpl` and its builder. */
export class RoleHierarchy extends LibraryObject {
  text: string | Unread = '';
  private readonly prefix: string;
  private readonly runtime: Runtime;
  private readonly depth: number;
  private role = '';

  constructor(runtime: Runtime, prefix = '') {
    super();
    this.runtime = runtime;
    this.depth = runtime.conditions.length;
    this.prefix = prefix;
  }

  override call(call: Call): Value | undefined {
    const given = flatten(call.args);
    const unknown = given.find((value) => typeof value !== 'string');
    if (!/^(setHierarchy|fromHierarchy|role|implies|build)$/.test(call.name)) return undefined;
    const condition = this.runtime.conditions[this.depth];
    if (condition) this.text = condition;
    else if (unknown !== undefined) this.text = unreadOf(unknown, call);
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

export function callRoleFunction(name: string, call: Call, runtime: Runtime): Value | undefined {
  const [first] = call.args;
  switch (name) {
    case 'new RoleHierarchyImpl':
      return new RoleHierarchy(runtime);
    case 'RoleHierarchyImpl.fromHierarchy':
      return new RoleHierarchy(runtime).call(call);
    case 'RoleHierarchyImpl.withDefaultRolePrefix':
      return new RoleHierarchy(runtime, 'ROLE_');
    case 'RoleHierarchyImpl.withRolePrefix':
      return typeof first === 'string' ? new RoleHierarchy(runtime, first) : undefined;
    case 'new GrantedAuthorityDefaults':
      return new RolePrefix(call);
    case 'new DefaultWebSecurityExpressionHandler':
      return new ExpressionHandler();
    default:
      return undefined;
  }
}
