/** Keys and indexes from the root of a policy down to one value. */
export type PolicyPath = readonly (string | number)[];

/** The findings of `check`, which analyses a policy that has passed the schema. */
export const CHECK_CODES = [
  'unreachable-rule',
  'unreachable-pattern',
  'unreachable-chain',
  'unreachable-endpoint',
  'unreachable-upstream',
  'redirect-loop',
  'no-mechanism',
  'shallow-wildcard',
  'ignore-overlap',
  'suspicious-pattern',
  'suspicious-value',
  'public-provider',
  'report-mode',
  'unused',
  'undecided',
] as const;

export type CheckCode = (typeof CHECK_CODES)[number];

export const FINDING_CODES = [
  'unreadable-file',
  'syntax',
  'unknown-key',
  'missing-key',
  'invalid-value',
  'unknown-name',
  'unresolved-value',
  'unsupported',
  'unusable-store',
  ...CHECK_CODES,
  // Only for Spring applications.
  'uncovered-request',
  'open-head',
  'open-trailing-slash',
  'role-prefix',
  'missing-slash',
] as const;

/** The stable code of a finding, such as `unreachable-rule`. */
export type FindingCode = (typeof FINDING_CODES)[number];

/** A request that demonstrates a finding. It can be passed to `explain` unchanged. */
export interface ExampleRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly ip?: string;
  readonly port?: number;
}

/** Something wrong with a policy: the problem, its place, and how to fix it. */
export interface Finding {
  /** The kind of problem, such as `unknown-key` or `unreachable-rule`. Branch on this, not on `message`. */
  readonly code: FindingCode;
  /** An `error` stops the policy from being used. A `warn` is only reported. */
  readonly severity: 'error' | 'warn';
  /** The name of the chain that has the problem, or null outside a chain. */
  readonly chain: string | null;
  /** The zero-based index, within its chain, of the rule that has the problem, or null outside a rule. */
  readonly rule: number | null;
  /** `file:line` in YAML or JSON, the file alone if no line is known, or null if the policy came from no file. */
  readonly source: string | null;
  /** The path of the key, such as `chains[0].rules[2].access`, or null for the policy as a whole. */
  readonly key: string | null;
  /** The text of the source line. Null if there is none, if it is long, or if it could hold a secret. */
  readonly excerpt: string | null;
  /** The problem, in words for a person. */
  readonly message: string;
  /** How to correct the problem. */
  readonly fix: string;
  /** A request that demonstrates the problem, or null. */
  readonly example: ExampleRequest | null;
}

/** A finding that has a key path, but no file and line yet. `placeFinding` adds them. */
export interface UnplacedFinding {
  readonly code: FindingCode;
  readonly path: PolicyPath;
  readonly message: string;
  readonly fix: string;
  readonly severity?: Finding['severity'] | undefined;
  readonly example?: ExampleRequest;
  /** For an unknown key, the key that was probably meant. */
  readonly suggestedKey?: string | undefined;
}

/** A finding about a file as a whole, or about a line that did not parse. */
export function fileFinding(code: FindingCode, source: string, message: string, fix: string): Finding {
  return {
    code,
    severity: 'error',
    chain: null,
    rule: null,
    source,
    key: null,
    excerpt: null,
    message,
    fix,
    example: null,
  };
}

/**
 * Thrown for a policy that cannot be used. The message shows every finding, not only the first.
 *
 * @example
 * ```ts
 * import { loadPolicy, PolicyError } from 'gatechain';
 *
 * try {
 *   await loadPolicy('gatechain.yaml');
 * } catch (error) {
 *   if (!(error instanceof PolicyError)) throw error;
 *   for (const { source, message, fix } of error.findings) console.error(source, message, fix);
 * }
 * ```
 */
export class PolicyError extends Error {
  /** Everything that is wrong with the policy. */
  declare readonly findings: readonly Finding[];

  constructor(findings: readonly Finding[]) {
    super(findings.map((finding) => formatFinding(finding)).join('\n\n'));
    this.name = 'PolicyError';
    // Left uncaught, this is what the user reads. The message says where the mistake is, so Node should print neither the
    // gate's own stack frames nor the findings a second time. It does not expand a getter.
    this.stack = `${this.name}: ${this.message}`;
    Object.defineProperty(this, 'findings', { get: () => findings, enumerable: true, configurable: true });
  }
}

/** Colours text for a terminal, according to its role in the output. */
export type Paint = (role: 'place' | 'error' | 'warn' | 'quiet' | 'good', text: string) => string;

export function formatFinding(finding: Finding, paint: Paint = (_role, text) => text): string {
  const { source, key, excerpt, severity } = finding;
  const lines = [`${paint('place', source ?? key ?? 'policy')}  ${paint(severity, severity)}  ${finding.code}`];
  if (excerpt !== null) lines.push(paint('quiet', `${source?.split(':').at(-1)} | ${excerpt}`));
  else if (source !== null && key !== null) lines.push(paint('quiet', `at ${key}`));
  return [...lines, ...finding.message.split('\n'), finding.fix].map(printable).join('\n  ');
}

// Replaces control characters other than colour codes: a policy's text must not control the terminal or break the
// layout.
function printable(line: string): string {
  return line.replace(/\p{Cc}(\[\d{1,2}m)?/gu, (match, colour) => (colour ? match : '\ufffd'));
}
