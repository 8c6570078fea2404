import { invalidArgument } from '../../base/errors.js'
import { encodeFamilies, GROUP_PREFIX } from '../../config/group-properties.js'
import { escapeBytes } from '../../data/bytes.js'
import * as contracts from '../../protocol/operations.js'
import type { Operation } from '../operation.js'
import { plannedChange } from '../property-steps.js'

export const setLocalityGroups: Operation<contracts.ArgumentsOf<typeof contracts.setLocalityGroups>> = plannedChange(
  contracts.setLocalityGroups,
  ({ groups }, { own }) => {
    const owners = new Map<string, string>()
    for (const { name, families } of groups) {
      if (!/^[^\s,]+$/.test(name))
        throw invalidArgument(`A group's name cannot be empty or hold a comma or a space: "${name}"`)
      if (families.length === 0) throw invalidArgument(`The group ${name} has no families`)
      for (const family of families.map((each) => escapeBytes(each))) {
        const owner = owners.get(family) ?? name
        if (owner !== name) throw invalidArgument(`The family "${family}" is in two groups, ${owner} and ${name}`)
        owners.set(family, name)
      }
    }
    const listed = groups.map(({ name, families }) => [GROUP_PREFIX + name, encodeFamilies(families)])
    return {
      set: { ...Object.fromEntries(listed), 'table.groups.enabled': groups.map(({ name }) => name).join(',') },
      remove: Object.keys(own).filter((property) => property.startsWith(GROUP_PREFIX)),
    }
  },
)
