import { lintPattern } from '../../match/pattern-lint.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import { pastedTextFindings } from '../../policy/pasted-text.js';
import { formatPath } from '../../policy/positions.js';
import { pathPatterns } from '../../policy/references.js';
import type { CompiledPolicy } from '../model/request-space.js';

/** Patterns with a stray, invisible or decomposed character, or with `**` inside a segment, and other values with such a character. */
export function suspiciousText({ policy }: CompiledPolicy): UnplacedFinding[] {
  const ofPatterns = pathPatterns({ ...policy }).flatMap(([text, path]): UnplacedFinding[] => {
    const warning = lintPattern(text);
    return warning ? [{ code: 'suspicious-pattern', severity: 'warn', path, ...warning }] : [];
  });
  // A matcher that is not in a list has the index 0 in one of the two paths only.
  const keyOf = ({ path }: UnplacedFinding): string => formatPath(path.filter((key) => key !== 0));
  const reported = new Set(ofPatterns.map(keyOf));
  return [...ofPatterns, ...pastedTextFindings(policy).filter((finding) => !reported.has(keyOf(finding)))];
}
