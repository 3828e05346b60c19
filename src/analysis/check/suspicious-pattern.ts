import { lintPattern } from '../../match/pattern-lint.js';
import type { Fault } from '../../policy/findings.js';
import { pathPatterns } from '../../policy/references.js';
import type { Subject } from '../model/space.js';

/** Patterns with a stray, invisible or decomposed character, or with `**` inside a segment. */
export function suspiciousPatterns({ policy }: Subject): Fault[] {
  return pathPatterns({ ...policy }).flatMap(([text, path]): Fault[] => {
    const warning = lintPattern(text);
    return warning ? [{ code: 'suspicious-pattern', severity: 'warn', path, ...warning }] : [];
  });
}
