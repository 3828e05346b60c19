import { ParseError } from '../util/parse-error.js';
import { readCode, readConstant } from './code/index.js';
import type { SpringConfiguration, SpringProject, Unread } from './model.js';
import { SpringApplication } from './policy/application.js';
import { fingerprinter } from './policy/fingerprint.js';
import { distinct } from './policy/translate.js';
import type { Placeholder } from './policy/unread-parts.js';
import { describeUnread } from './policy/wording.js';
import { loadProject, type ProjectOptions } from './project/index.js';
import { readXml } from './xml/index.js';

export type { Caveats, SpringApplication } from './policy/application.js';

const MAX_LISTED = 10;

/** Reads a source tree. Two applications that are to be compared must be given one `placeholders`. */
export async function loadSpring(
  folder: string,
  options: ProjectOptions,
  placeholders?: Map<string, Placeholder>,
): Promise<SpringApplication> {
  // With a major version alone, the readers take its latest release. The rules' meaning stays open within it.
  const major = /^([3-7])(?:\.x)?$/.exec(options.version ?? '')?.[1];
  const loaded = loadProject(folder, major ? { ...options, version: `${major}.99` } : options);
  const configuration = merge(loaded, await readCode(loaded), await readXml(loaded, readConstant));
  const project = major ? { ...loaded, version: undefined, majorVersion: Number(major) } : loaded;
  if (configuration.chains.length === 0) throw noConfiguration(folder === '.' ? 'this folder' : folder, configuration);
  const shared = placeholders && { byKey: placeholders, fingerprint: fingerprinter(project, configuration) };
  return new SpringApplication(project, configuration, shared);
}

function merge(project: SpringProject, code: SpringConfiguration, xml: SpringConfiguration): SpringConfiguration {
  return {
    ignored: [...code.ignored, ...xml.ignored],
    chains: [...code.chains, ...xml.chains],
    rolePrefix: code.rolePrefix ?? xml.rolePrefix,
    roleHierarchy: code.roleHierarchy ?? xml.roleHierarchy,
    inactive: [...(project.inactive ?? []), ...code.inactive, ...xml.inactive],
    unread: distinct([...(project.unread ?? []), ...code.unread, ...xml.unread]),
  };
}

function noConfiguration(folder: string, { unread, inactive }: SpringConfiguration): ParseError {
  const list = (all: readonly Unread[]): string =>
    all
      .slice(0, MAX_LISTED)
      .map((one) => `\n  ${describeUnread(one)}`)
      .join('');
  if (unread.length > 0)
    return new ParseError(
      `No Spring Security configuration could be read in ${folder}. Not read:${list(unread)}`,
      'If a file does not compile, correct it.',
    );
  if (inactive.length > 0)
    return new ParseError(
      `No Spring Security configuration is active in ${folder}. Turned off:${list(inactive)}`,
      'Turn one on with --profile or --property.',
    );
  return new ParseError(
    `There is no Spring Security configuration in ${folder}.`,
    'Name the folder of an application that has a SecurityFilterChain, a SecurityWebFilterChain, a WebSecurityConfigurerAdapter or an <http> element. Tests are not read, and neither is a chain that Boot or another library supplies.',
  );
}
