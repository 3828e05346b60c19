import type { SourceText, SpringProject } from '../../model.js';
import type { DeclaredType, TypeIndex } from '../run/types.js';
import { type Activation, activationOf, combine } from './activation.js';
import type { PlacedAnnotation } from './annotations.js';
import { type Beans, COMPONENT } from './beans.js';
import type { ComponentScan } from './component-scan.js';

/** A file without one of these words declares nothing that bears on URL rules, unless it extends a class that does. */
const SECURITY_WORD =
  /HttpSecurity\b|SecurityConfigurer|Security(Web)?FilterChain|WebSecurityCustomizer|GrantedAuthorityDefaults|\bRoleHierarchy\b|EnableResourceServer|EnableAuthorizationServer|FilterChainProxy/;
const ENABLES = /^Enable(WebSecurity|WebMvcSecurity|WebFluxSecurity)$/;

/** A class that Spring makes a bean of, or would under other settings. */
export interface Component extends Activation {
  readonly type: DeclaredType;
  /** Its own, and then those of its superclasses. */
  readonly annotations: readonly PlacedAnnotation[];
}

/** The top levels of the files that speak of Spring Security, and of those that extend a class in one of them. */
export function securityFiles(index: TypeIndex): DeclaredType[] {
  const found = new Set(index.sources.filter(({ text }) => SECURITY_WORD.test(text)));
  for (let added = [...found]; added.length > 0; ) {
    const names = added
      .flatMap((source) => index.topLevelOf(source).descendants())
      .map(({ name }) => name.replaceAll('$', '\\$'));
    const extendsOne = new RegExp(`(?:\\bextends\\s+(?:[\\w.]+\\.)?|:\\s*)(?:${names.join('|')})\\s*[({<i]`);
    added =
      names.length === 0 ? [] : index.sources.filter((source) => !found.has(source) && extendsOne.test(source.text));
    for (const source of added) found.add(source);
  }
  return [...found].map((source) => index.topLevelOf(source));
}

/** The files in which an annotation, a list of auto-configurations or XML names the class. */
function filesNaming({ name }: DeclaredType, { code, xml, factories }: SpringProject): SourceText[] {
  const inCode = new RegExp(`\\b${name}(\\.|::)class|\\bnew ${name}\\(`);
  const inList = new RegExp(`^[^#\\n]*[.$]${name}\\b`, 'm');
  return [
    ...code.filter(({ text }) => text.includes(name) && inCode.test(text)),
    ...[...xml, ...factories].filter(({ text }) => inList.test(text)),
  ];
}

/** Undefined for a class that cannot be a bean. */
export function componentOf(
  type: DeclaredType,
  index: TypeIndex,
  beans: Beans,
  project: SpringProject,
  scan: ComponentScan,
): Component | undefined {
  if (type.declaration.isAbstract) return undefined;
  const own = beans.annotationsOf(type.declaration, type);
  const annotations = index.lineageOf(type).flatMap((one) => beans.annotationsOf(one.declaration, one));
  const place = type.placeOf();
  const condition = { place, what: `whether ${type.name} is a bean` };
  // From 6.0, `@EnableWebSecurity` no longer implies `@Configuration`.
  const isEnabled = own.some(({ name }) => ENABLES.test(name)) && (project.version?.[0] ?? 5) < 6;
  const isScanned = isEnabled || own.some(({ name }) => COMPONENT.test(name));
  const outer = type.outer?.name ? componentOf(type.outer, index, beans, project, scan) : undefined;
  const hasBeans = type.declaration.methods.some((method) => method.annotations.some(({ name }) => name === 'Bean'));
  const activations: Activation[] = [activationOf(own, project)];
  if (isScanned && !scan.finds(type) && filesNaming(type.outer?.name ? type.outer : type, project).length === 0) {
    const unread = { place, what: `${type.name}, which lies outside the packages that the application scans` };
    activations.push(scan.finds(type) === false ? { inactive: unread } : { condition: unread });
  } else if (outer && isScanned)
    // A scan finds a nested class by itself, whatever the conditions on the class around it.
    activations.push({ condition: outer.inactive ?? outer.condition });
  else if (outer && hasBeans) activations.push(outer);
  else if (!isScanned && filesNaming(type, project).length === 0)
    activations.push({ inactive: { place, what: `${type.name}, which has no @Configuration` } });
  else if (!isScanned && !hasBeans) activations.push({ condition });
  // A class that only an import brings in has the conditions of the class that imports it.
  const isConditional = ({ file, text }: SourceText): boolean =>
    file !== type.unit.file && /@(Profile|Conditional)/.test(text);
  const importers = hasBeans && !outer && !(isScanned && scan.finds(type)) ? filesNaming(type, project) : [];
  if ((isScanned && scan.mayExclude(type)) || (importers.length > 0 && importers.every(isConditional)))
    activations.push({ condition });
  return { type, annotations, ...combine(activations) };
}
