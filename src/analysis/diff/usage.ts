import { many } from '../../match/one-or-many.js';
import { isRecord } from '../../policy/positions.js';
import type { Subject } from '../model/space.js';

/** What a policy's decisions can depend on. A setting that none of them depends on is no risk. */
export class Usage {
  /** Whether it holds a function, a module, an expression or `route`, which may depend on anything. */
  hasCode = false;
  private readonly keys = new Set<string>();
  private readonly headers = new Set<string>();

  constructor({ policy }: Subject) {
    const mechanisms = Object.values(policy.mechanisms ?? {});
    this.add([
      many(policy.chains).map(({ match, rules }) => [match, rules]),
      policy.ignore,
      policy.firewall,
      Object.values(policy.filters ?? {}),
      mechanisms.map(({ actAs, authenticate, module }) => ({ actAs, authenticate, module })),
    ]);
  }

  /** Whether a matcher or an access has one of these keys. */
  has(...keys: string[]): boolean {
    return keys.some((key) => this.keys.has(key));
  }

  /** Whether something may depend on one of these keys of a matcher. The entries of a list are matchers too. */
  mayTest(...keys: string[]): boolean {
    return this.hasCode || this.has('list', ...keys);
  }

  mayTestHeader(isMeant: (lowerName: string) => boolean): boolean {
    return this.mayTest() || [...this.headers].some(isMeant);
  }

  private add(value: unknown): void {
    if (typeof value === 'function') this.hasCode = true;
    if (Array.isArray(value)) for (const item of value) this.add(item);
    if (!isRecord(value)) return;
    for (const [key, inner] of Object.entries(value)) {
      if (inner === undefined) continue;
      this.keys.add(key);
      if (key === 'when' || key === 'module' || (key === 'access' && inner === 'route')) this.hasCode = true;
      if (key === 'header' && isRecord(inner))
        for (const name of Object.keys(inner)) this.headers.add(name.toLowerCase());
      else this.add(inner);
    }
  }
}
