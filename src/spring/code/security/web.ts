import type { SpringIgnored, Unread } from '../../model.js';
import { type Call, LibraryObject, type Runtime, type Value } from '../run/values.js';
import { under } from './chain-draft.js';
import { Configurer, isScopeFunction } from './configurer.js';
import { matcherOfCall, withServletPath } from './rules.js';

/** `WebSecurity`, of which only `ignoring()` bears on rules. */
export class WebBuilder extends LibraryObject {
  override readonly typeName = 'WebSecurity';
  readonly ignored: SpringIgnored[] = [];
  private readonly runtime: Runtime;

  constructor(runtime: Runtime) {
    super();
    this.runtime = runtime;
  }

  override call(call: Call): Value | undefined {
    if (isScopeFunction(call) || (call.isImplicit && call.name !== 'ignoring')) return undefined;
    if (call.name !== 'ignoring') return this;
    const registry: Configurer = new Configurer(this, (inner) => {
      const last = inner.name === 'servletPath' ? this.ignored.pop() : undefined;
      if (last) {
        this.ignored.push({ ...last, matcher: withServletPath(last.matcher, inner) });
        return registry;
      }
      const matcher = matcherOfCall(inner);
      if (matcher === undefined) return undefined;
      if (matcher.kind !== 'or' || matcher.parts.length > 0)
        this.ignored.push({
          place: inner.place,
          call: inner.name,
          matcher: under(this.runtime.conditions.at(-1), matcher),
        });
      return registry;
    });
    registry.escape = (unread) => this.escape(unread);
    return registry;
  }

  override escape(unread: Unread): void {
    this.ignored.push({ place: unread.place, call: 'requestMatchers', matcher: { kind: 'unread', unread } });
  }
}
