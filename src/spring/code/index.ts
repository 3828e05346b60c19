import type { SpringConfiguration, SpringProject } from '../model.js';
import { ConfigurationReader } from './configuration-reader.js';
import { SpringLibraries } from './container/libraries.js';
import { TypeIndex } from './run/types.js';
import { createParser } from './syntax/parse.js';

const indexes = new WeakMap<SpringProject, Promise<TypeIndex>>();

function indexOf(project: SpringProject): Promise<TypeIndex> {
  const { code } = project;
  const index =
    indexes.get(project) ??
    createParser(code.some(({ file }) => file.endsWith('.kt'))).then((parse) => new TypeIndex(code, parse));
  indexes.set(project, index);
  return index;
}

/** What the application's Java and Kotlin say to Spring Security. */
export async function readCode(project: SpringProject): Promise<SpringConfiguration> {
  return new ConfigurationReader(await indexOf(project), project).read();
}

/** The text of a constant such as `com.example.Paths.API`. Undefined if it cannot be read. */
export async function readConstant(project: SpringProject, qualifiedName: string): Promise<string | undefined> {
  const index = await indexOf(project);
  const [first] = project.code;
  const dot = qualifiedName.lastIndexOf('.');
  const type = first && index.qualified(qualifiedName.slice(0, dot).replaceAll('$', '.'), index.topLevelOf(first));
  const { fields } = new SpringLibraries(index, project).interpreter;
  const value = type && fields.cellOf(fields.staticsOf(type), qualifiedName.slice(dot + 1))?.value;
  return typeof value === 'string' ? value : undefined;
}
