import { ParseError } from '../../util/parse-error.js';
import type { SourceText, SpringProject } from '../model.js';
import { definesChain, XML_COMMENT } from './source-patterns.js';

export type Version = NonNullable<SpringProject['version']>;

/** What a module's build files say. Each version is Spring Security's. */
export interface ModuleBuild {
  /** The folders of the modules that it needs at run time. */
  readonly modules: readonly string[];
  /** Text in which the names of its libraries occur. */
  readonly libraries: string;
  /** The version that the build fixes. Null if it fixes one that cannot be read. */
  readonly version: Version | null | undefined;
}

const FOR_BOOT_1: readonly Version[] = [
  [3, 2],
  [3, 2],
  [3, 2],
  [4, 0],
  [4, 1],
  [4, 2],
];

export function parseVersion(text: string | undefined): Version | null {
  const [, major, minor] = /^(\d+)\.(\d+)(?:$|[.-])/.exec(text?.trim() ?? '') ?? [];
  return major === undefined ? null : [Number(major), Number(minor)];
}

/** The version of Spring Security that a version of Spring Boot manages. */
export function versionForBoot(text: string | undefined): Version | null {
  const [major = 0, minor = 0] = parseVersion(text) ?? [];
  if (major === 1) return FOR_BOOT_1[minor] ?? null;
  return major >= 2 && major <= 4 ? [major + 3, minor] : null;
}

/** Version 2 is let through, so that the reader of XML can say why it refuses it. */
export function versionFromFlag(text: string): Version {
  const version = parseVersion(text);
  if (version && version[0] >= 2 && version[0] <= 7) return version;
  throw new ParseError(
    `--spring-version ${text} is not a version of Spring Security from 3.0 to 7.x.`,
    "Give its major and minor version, such as 6.5, and not Spring Boot's.",
  );
}

/** Spring refuses the schema of any version but its own, except that 5.0 and 5.1 have that of 4.2, and 5.5 that of 5.4. */
export function versionFromSchemas(xml: readonly SourceText[]): Version | undefined {
  const named = xml
    .filter(({ file, text }) => definesChain(file, text))
    .map(({ text }) => /spring-security-(\d\.\d)[\d.]*xsd/.exec(text.replace(XML_COMMENT, ''))?.[1]);
  const [only, ...others] = new Set(named);
  return others.length > 0 || only === '4.2' || only === '5.4' ? undefined : (parseVersion(only) ?? undefined);
}
