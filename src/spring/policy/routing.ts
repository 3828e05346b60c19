import type { PathSettings } from '../../match/readings.js';
import type { SpringProject } from '../model.js';
import { occursInCode, XML_COMMENT } from '../project/source-patterns.js';
import { isAll } from './request-sets.js';
import type { Translation } from './translate.js';

/** The setting for a trailing slash in Java, Kotlin or XML, with any value but this one. */
function slashSettingOtherThan(value: boolean): RegExp {
  const names = 'useTrailingSlashMatch|matchOptionalTrailingSeparator|trailing-slash(?=\\s*=)';
  return new RegExp(`(?:${names})(?!(?:["']\\s+value)?\\s*[(=]\\s*["']?${value}\\b)`, 'i');
}

/** `UrlHandlerFilter` removes a trailing slash, and JAX-RS ignores one. */
const OTHER_SLASH_HANDLING = /\btrailingSlashHandler\b|\.ws\.rs\.(?:Path\b|\*)/;
const IGNORES_CASE = /caseSensitive(?:["']\s+value)?\s*[(=]\s*["']?false\b/i;

function mentions({ code, xml }: SpringProject, pattern: RegExp): boolean {
  return (
    code.some(({ text }) => occursInCode(pattern, text)) ||
    xml.some(({ text }) => pattern.test(text.replace(XML_COMMENT, '')))
  );
}

/**
 * How the application compares a path with those of its controllers, which may differ from how its security matchers
 * do. A key is left out if the default is not known, or if the source may change it.
 */
export function routingOf({ project, parts, configuration }: Translation): PathSettings {
  const isRoutedBySpring = project.hasMvc || configuration.chains.every(({ stack }) => stack === 'reactive');
  // RequestMappingHandlerMapping and PathPatternParser accept a trailing slash by default until Framework 6.
  const ignoresSlash = isAll(parts.before(6));
  const isSlashKnown =
    isRoutedBySpring &&
    (ignoresSlash || (parts.before(6).length === 0 && !mentions(project, OTHER_SLASH_HANDLING))) &&
    !mentions(project, slashSettingOtherThan(ignoresSlash));
  return {
    ...(!mentions(project, IGNORES_CASE) && { case: 'sensitive' }),
    ...(isSlashKnown && { trailingSlash: ignoresSlash ? 'ignored' : 'significant' }),
  };
}
