/** Keys and indexes from the root of a policy down to one value. */
export type PolicyPath = readonly (string | number)[];

/** What `check` can find in a policy that is well-formed. */
export const CHECK_CODES = [
  'unreachable-rule',
  'unreachable-pattern',
  'unreachable-chain',
  'unreachable-endpoint',
  'redirect-loop',
  'no-mechanism',
  'shallow-wildcard',
  'ignore-overlap',
  'suspicious-pattern',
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
] as const;

export type FindingCode = (typeof FINDING_CODES)[number];

/** A request that shows something. `explain` takes it as it is. */
export interface Example {
  readonly method: string;
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly ip?: string;
  readonly port?: number;
}

/** Something wrong with a policy. */
export interface Finding {
  readonly code: FindingCode;
  readonly severity: 'error' | 'warn';
  /** The name of the chain in which it stands. */
  readonly chain: string | null;
  /** The index, from 0, of the rule in which it stands. */
  readonly rule: number | null;
  /** `file:line`, when the policy came from YAML or JSON. */
  readonly source: string | null;
  /** The key, such as `chains[0].rules[2].access`. */
  readonly key: string | null;
  /** The line itself, unless it could hold a secret. */
  readonly excerpt: string | null;
  /** The cause. */
  readonly message: string;
  readonly fix: string;
  /** A request that goes wrong, where there is one. */
  readonly example: Example | null;
}

/** A finding that has not yet been given its place in a file. */
export interface UnplacedFinding {
  readonly code: FindingCode;
  readonly path: PolicyPath;
  readonly message: string;
  readonly fix: string;
  readonly severity?: Finding['severity'] | undefined;
  readonly example?: Example;
  /** For an unknown key, the key that was probably meant. */
  readonly meant?: string | undefined;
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

/** A policy that cannot be used. It holds every finding, not only the first. */
export class PolicyError extends Error {
  readonly findings: readonly Finding[];

  constructor(findings: readonly Finding[]) {
    super(findings.map((finding) => formatFinding(finding)).join('\n\n'));
    this.name = 'PolicyError';
    this.findings = findings;
  }
}

export type Paint = (role: 'place' | 'error' | 'warn' | 'quiet' | 'good', text: string) => string;

export function formatFinding(finding: Finding, paint: Paint = (_role, text) => text): string {
  const { source, key, excerpt, severity } = finding;
  const lines = [`${paint('place', source ?? key ?? 'policy')}  ${paint(severity, severity)}  ${finding.code}`];
  if (excerpt !== null) lines.push(paint('quiet', `${source?.split(':').at(-1)} | ${excerpt}`));
  else if (source !== null && key !== null) lines.push(paint('quiet', `at ${key}`));
  return [...lines, ...finding.message.split('\n'), finding.fix].map(printable).join('\n  ');
}

// Colour codes aside, a policy's text must not steer the terminal or break the layout.
function printable(line: string): string {
  return line.replace(/\p{Cc}(\[\d{1,2}m)?/gu, (found, colour) => (colour ? found : '\ufffd'));
}
