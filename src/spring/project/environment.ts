import { parse, posix } from 'node:path';
import { cached } from '../../util/memoize.js';
import { ParseError } from '../../util/parse-error.js';
import {
  isUnread,
  type Place,
  type SourceText,
  type SpringProject,
  type SpringProperties,
  type Unread,
} from '../model.js';
import { matchesProfiles } from './profiles.js';
import { type PropertySource, propertiesOf } from './properties.js';
import { type Property, type PropertyDocument, parsePropertyFile, relaxedName } from './property-files.js';
import { contextParameters, declaredPropertyFiles } from './property-locations.js';
import { findInCode } from './source-patterns.js';

const MAX_IMPORTS = 200;
const MAX_PROFILES = 100;
const EXTENSIONS = ['yaml', 'yml', 'properties'];
const OTHER_SOURCE_SET = /\bsrc[/\\](?!main)\w+[/\\]resources[/\\]/;
const SETS_PROFILES =
  /\b(?:set(?:Additional|Active|Default)Profiles|addActiveProfile)\(|SpringApplicationBuilder\b[^;]{0,500}\.profiles\(|(?:setProperty|put)\(\s*"spring\.profiles\./;
const ON_PROFILE = ['spring.config.activate.on-profile', 'spring.profiles'];
/** Boot's search path in two groups, the lowest precedence first. In each, a profile's files beat the plain ones. */
const SEARCH_PATH = [
  ['classpath:', 'classpath:config/'],
  ['file:', 'file:config/'],
];

export interface EnvironmentInput extends Pick<SpringProject, 'code' | 'xml' | 'isBoot'> {
  /** The file at a location such as `classpath:a.yml`. */
  find(location: string): SourceText | undefined;
  /** Every `.properties` and YAML file, wherever it lies. */
  readonly propertyFiles: readonly string[];
  /** Where a value from the command line is said to be. */
  readonly place: Place;
  readonly profiles: readonly string[];
  readonly overrides: readonly (readonly [name: string, value: string])[];
}

type Environment = Pick<SpringProject, 'profiles' | 'unknownProfiles' | 'properties'>;

/** The active profiles and the properties, by Boot's order of precedence. */
export function loadEnvironment(input: EnvironmentInput): Environment {
  const overrides = [overridesOf(input), contextParameters(input.xml)];
  const declarations = declaredPropertyFiles(input);
  const parsed = new Map<string, readonly PropertySource[]>();
  // Without Boot, an application that names its files has no others.
  const names =
    !input.isBoot && declarations.length > 0 ? [] : ['bootstrap', ...configNames(input, propertiesOf(overrides))];
  let external: Unread | undefined;

  function sourcesAt(location: string): readonly PropertySource[] | undefined {
    const file = input.find(location);
    return file && cached(parsed, file.file, () => [parsePropertyFile(file)].flat());
  }

  /** The highest precedence first. With `profiles` undefined, only what holds under every profile. */
  function load(profiles: readonly string[] | undefined, isActive = matchesProfiles): PropertySource[] {
    const sources: PropertySource[] = [];
    const seen = new Set<string>();
    const addProfiles = (location: string): void => {
      for (const profile of profiles ?? []) add(location.replace(/\.\w+$/, (end) => `-${profile}${end}`));
    };
    const add = (location: string): void => {
      const found = seen.has(location) ? undefined : sourcesAt(location);
      if (!found || seen.add(location).size > MAX_IMPORTS) return;
      // Before Boot 2.4, which has `spring.profiles`, a profile's document wins wherever it stands in the file.
      const isOld = (source: PropertySource): number => Number(!isUnread(source) && source.has('spring.profiles'));
      for (const source of found.toSorted((a, b) => isOld(a) - isOld(b))) {
        if (!isUnread(source) && !applies(source, profiles, isActive)) continue;
        sources.unshift(source);
        if (!isUnread(source)) addImports(source, location);
      }
    };
    const addImports = (document: PropertyDocument, from: string): void => {
      for (const [key, { value, place }] of document) {
        if (!/^spring\.config\.import(\.\d+)?$/.test(key) || isUnread(value)) continue;
        for (const written of value
          .split(',')
          .map((item) => item.trim())
          .filter(Boolean)) {
          const entry = propertiesOf([...overrides, ...sources]).resolve(written, place);
          const named = isUnread(entry) ? '' : entry.replace(/^optional:|\[\.\w+\]$/g, '');
          const location = named.includes(':')
            ? named
            : from.replace(/[^:]*$/, (path) => posix.join(posix.dirname(path), named));
          add(location);
          addProfiles(location);
          const isOptionalFile = /^optional:(file:|classpath:|configtree:|[^:]*$)/.test(written);
          if (!isOptionalFile && !input.find(location))
            external ??= { place, what: 'the properties that spring.config.import brings in' };
        }
      }
    };
    for (const name of names)
      for (const group of SEARCH_PATH)
        for (const suffix of ['', ...(profiles ?? []).map((profile) => `-${profile}`)])
          for (const folder of group) for (const extension of EXTENSIONS) add(`${folder}${name}${suffix}.${extension}`);
    return sources;
  }

  const { profiles, unknownProfiles } = activeProfiles(input, overrides, load);
  let sources = load(profiles);
  if (unknownProfiles) {
    const stems = input.propertyFiles.map((file) => parse(file).name);
    const profilesWithFiles = stems.flatMap((stem) =>
      names.flatMap((name) => (stem.startsWith(`${name}-`) ? stem.slice(name.length + 1) : [])),
    );
    const certain = new Set(load(undefined));
    sources = load(profilesWithFiles, () => true).map((source) =>
      certain.has(source) || isUnread(source) ? source : withValues(source, unknownProfiles),
    );
  }
  external ??= configServer(sources);
  // The build may copy one of several folders of resources to the class path.
  const isStray = (file: string): boolean => names.includes(parse(file).name) && !OTHER_SOURCE_SET.test(file);
  const stray = sources.length === 0 ? input.propertyFiles.find(isStray) : undefined;
  if (stray)
    external ??= { place: { file: stray, line: 1 }, what: "the properties in a file outside Boot's search path" };

  // The files of `@PropertySource` and of XML come last. Which of two such declarations wins is not known.
  const declared = new Map<string, Property>();
  const boot = propertiesOf([...overrides, ...sources]);
  for (const { locations, place, isOptional, condition } of declarations) {
    const documents = locations.flatMap((text) => {
      const location = boot.resolve(text, place);
      const found = isUnread(location) ? undefined : sourcesAt(location);
      if (!found && !isOptional) external ??= { place, what: `the properties in ${text}` };
      external ??= found?.find(isUnread);
      return (
        found?.flatMap((source) =>
          isUnread(source) ? [] : [...(condition ? withValues(source, condition) : source)],
        ) ?? []
      );
    });
    for (const [key, property] of new Map(documents)) {
      const isDisputed = declared.has(key) && declared.get(key)?.value !== property.value;
      const value = isDisputed
        ? { place: property.place, what: `the property ${property.name}, which two files set` }
        : property.value;
      declared.set(key, { ...property, value });
    }
  }
  return { profiles, unknownProfiles, properties: propertiesOf([...overrides, ...sources, declared], external) };
}

function overridesOf({ overrides, place }: EnvironmentInput): PropertyDocument {
  return new Map(
    overrides.flatMap(([name, value]) => {
      const spellings = /^[A-Z\d_]+$/.test(name) ? [name, name.toLowerCase().replaceAll('_', '.')] : [name];
      return spellings.map((spelling) => [relaxedName(spelling), { name: spelling, value, place }] as const);
    }),
  );
}

/** `application`, unless the command line or a main class sets `spring.config.name`. */
function configNames({ code }: EnvironmentInput, overrides: SpringProperties): string[] {
  const given = overrides.list('spring.config.name')?.filter((name) => typeof name === 'string');
  const inCode = code
    .filter(({ text }) => text.includes('spring.config.name') && text.includes('SpringApplication'))
    .flatMap(
      ({ text }) =>
        /(?:spring\.config\.name(?:[=:]|",\s*")|CONFIG_NAME_KEY \+ "=" \+ ")([\w,-]+)"/.exec(text)?.[1] ?? [],
    );
  return given ?? inCode[0]?.split(',') ?? ['application'];
}

function applies(
  document: PropertyDocument,
  profiles: readonly string[] | undefined,
  isActive: typeof matchesProfiles,
): boolean {
  if (document.has(relaxedName('spring.config.activate.on-cloud-platform'))) return false;
  const expressions = ON_PROFILE.flatMap((name) => propertiesOf([document]).list(name) ?? []);
  if (expressions.length === 0) return true;
  try {
    return profiles !== undefined && expressions.some((one) => !isUnread(one) && isActive(one, profiles));
  } catch (error) {
    if (error instanceof ParseError) return false;
    throw error;
  }
}

function activeProfiles(
  input: EnvironmentInput,
  overrides: readonly PropertyDocument[],
  load: (profiles: readonly string[] | undefined) => PropertySource[],
): Omit<Environment, 'properties'> {
  const plain = [...overrides, ...load(undefined)];
  const inCode = input.profiles.length === 0 ? findInCode(input.code, SETS_PROFILES) : undefined;
  let unknownProfiles: Unread | undefined = inCode && {
    place: inCode.place,
    what: 'the active profiles',
    flag: '--profile NAME',
  };
  const listed = (name: string, sources: readonly PropertySource[] = plain): string[] =>
    (propertiesOf(sources).list(`spring.profiles.${name}`) ?? []).flatMap((item) => {
      if (!isUnread(item)) return item || [];
      if (input.profiles.length === 0)
        unknownProfiles ??= { place: item.place, what: 'the active profiles', flag: '--profile NAME' };
      return [];
    });
  const includedBy = (sources: readonly PropertySource[]): string[] =>
    sources.flatMap((source) => (isUnread(source) ? [] : listed('include', [...overrides, source, ...plain])));
  const named = [...includedBy(plain), ...(input.profiles.length > 0 ? input.profiles : listed('active'))];
  const fallback = named.length > 0 ? named : listed('default');
  const profiles = new Set<string>();
  const activate = (profile: string): void => {
    if (profiles.has(profile) || profiles.size >= MAX_PROFILES) return;
    profiles.add(profile);
    // Before Boot 2.4, a profile's own file may include others.
    for (const member of [
      ...listed(`group.${profile}`),
      ...includedBy(load([profile]).filter((source) => !plain.includes(source))),
    ])
      activate(member);
  };
  for (const profile of fallback.length > 0 ? fallback : ['default']) activate(profile);
  return { profiles: [...profiles], unknownProfiles };
}

function withValues(document: PropertyDocument, value: Unread): PropertyDocument {
  return new Map([...document].map(([key, property]) => [key, { ...property, value }]));
}

function configServer(sources: readonly PropertySource[]): Unread | undefined {
  const found = sources
    .flatMap((source) => (isUnread(source) ? [] : [...source]))
    .filter(([key]) =>
      /^(spring\.cloud\.(config\.(?!server)|(nacos|consul|zookeeper)\.config\.)|apollo\.bootstrap\.)/.test(key),
    );
  const isOff = found.some(([key, { value }]) => /(config|bootstrap)\.enabled$/.test(key) && value === 'false');
  const place = isOff ? undefined : found[0]?.[1].place;
  return place && { place, what: 'the properties of the configuration server' };
}
