import type { SpringProject } from '../../model.js';
import type { DeclaredType, TypeIndex } from '../run/types.js';
import { Instance } from '../run/values.js';
import type { Beans } from './beans.js';

const SCANS = /^(SpringBootApplication|SpringCloudApplication|ComponentScan)$/;
const PACKAGE_ATTRIBUTES = [
  'value',
  'basePackages',
  'basePackageClasses',
  'scanBasePackages',
  'scanBasePackageClasses',
];
/** Ways to name packages or classes that are not followed. */
const OTHER_SCANS = /@ComponentScans|\bcomponent-scan\b|\.scan\(|ImportSelector|ImportBeanDefinitionRegistrar/;

/** The packages in which Spring looks for components. A module that an application depends on may lie outside them. */
export class ComponentScan {
  /** Undefined if every package may be scanned. */
  private readonly packages: readonly string[] | undefined;
  private readonly hasOtherScans: boolean;
  /** The source of every `excludeFilters`. */
  private readonly excluded: string;

  constructor(index: TypeIndex, beans: Beans, { code, xml }: SpringProject) {
    const annotations = code
      .filter(({ text }) => /@(Spring(Boot|Cloud)Application|ComponentScan)\b/.test(text))
      .flatMap((source) => index.topLevelOf(source).descendants())
      .flatMap((type) => beans.annotationsOf(type.declaration, type))
      .filter(({ name }) => SCANS.test(name));
    const packages = annotations.flatMap((annotation) => {
      const given = annotation.values(...PACKAGE_ATTRIBUTES);
      if (given.length === 0) return [annotation.owner.unit.packageName];
      return given.flatMap((value) =>
        value instanceof Instance
          ? value.type.unit.packageName
          : typeof value === 'string'
            ? value.split(/[,;\s]+/)
            : '',
      );
    });
    // An annotation of the application's own that holds one of these scans the package of whatever it is put on.
    const isIndirect = annotations.some(({ owner }) => owner.declaration.isAbstract);
    const isKnown = annotations.some(({ name }) => name !== 'ComponentScan') && !isIndirect;
    // A wildcard or placeholder may stand for anything.
    this.packages = isKnown ? packages.map((name) => name.replace(/[*$].*/, '').replace(/\.$/, '')) : undefined;
    this.hasOtherScans = [...code, ...xml].some(({ text }) => OTHER_SCANS.test(text));
    this.excluded = annotations
      .flatMap(({ annotation }) => annotation.args)
      .flatMap(({ name, value }) => (name === 'excludeFilters' ? value.text : []))
      .join();
  }

  mayExclude({ name }: DeclaredType): boolean {
    return this.excluded.split(/[^\w$]+/).some((word) => word === name || word === 'REGEX' || word === 'ASPECTJ');
  }

  /** Undefined if that is not known. */
  finds({ unit }: DeclaredType): boolean | undefined {
    const isWithin = (name: string): boolean => name === '' || `${unit.packageName}.`.startsWith(`${name}.`);
    if (this.packages?.some(isWithin) ?? true) return true;
    return this.hasOtherScans ? undefined : false;
  }
}
