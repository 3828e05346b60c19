import { type Expression, parseExpression, type Variable } from '../../policy/expression.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import type { CompiledPolicy } from '../model/request-space.js';

/** The parts of a request and a principal that a policy's decisions read. A change to anything else cannot widen access. */
export class PolicyInputs {
  /** Whether it holds a function, a module or `route`, which may depend on anything. */
  private hasCode = false;
  private readonly expressions: Expression[] = [];
  private readonly keys = new Set<string>();
  private readonly headers = new Set<string>();

  constructor({ policy }: CompiledPolicy) {
    const mechanisms = Object.values(policy.mechanisms ?? {});
    this.add([
      toArray(policy.chains).map(({ match, rules }) => [match, rules]),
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

  codeMayRead(variable: Variable, ...fields: string[]): boolean {
    return this.hasCode || this.expressions.some((one) => fields.some((field) => one.mayRead(variable, field)));
  }

  /** Whether something may depend on one of these parts of a request. The entries of a list test addresses and hosts. */
  mayTest(...parts: ('ip' | 'host' | 'port' | 'secure')[]): boolean {
    return this.codeMayRead('request', ...parts) || this.has('list', ...parts);
  }

  mayTestHeader(isMeant: (lowerName: string) => boolean): boolean {
    return this.codeMayRead('request', 'headers') || [...this.headers].some(isMeant);
  }

  private add(value: unknown): void {
    if (typeof value === 'function') this.hasCode = true;
    if (Array.isArray(value)) for (const item of value) this.add(item);
    if (!isRecord(value)) return;
    for (const [key, inner] of Object.entries(value)) {
      if (inner === undefined) continue;
      this.keys.add(key);
      if (key === 'when' && typeof inner === 'string') this.expressions.push(parseExpression(inner));
      if (key === 'module' || (key === 'access' && inner === 'route')) this.hasCode = true;
      if (key === 'header' && isRecord(inner))
        for (const name of Object.keys(inner)) this.headers.add(name.toLowerCase());
      else this.add(inner);
    }
  }
}
