import { lintPattern } from '../../match/pattern-lint.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import { pathPatterns } from '../../policy/references.js';
import type { CompiledPolicy } from '../model/request-space.js';

/** Patterns with a stray, invisible or decomposed character, or with `**` inside a segment. */
export function suspiciousPatterns({ policy }: CompiledPolicy): UnplacedFinding[] {
  return pathPatterns({ ...policy }).flatMap(([text, path]): UnplacedFinding[] => {
    const warning = lintPattern(text);
    return warning ? [{ code: 'suspicious-pattern', severity: 'warn', path, ...warning }] : [];
  });
}
