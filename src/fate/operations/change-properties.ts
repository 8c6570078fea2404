import * as contracts from '../../protocol/operations.js'
import type { Operation } from '../operation.js'
import { changeSteps, prepareChanges } from '../property-steps.js'

type Arguments = contracts.ArgumentsOf<typeof contracts.changeProperties>

export const changeProperties: Operation<Arguments> = {
  contract: contracts.changeProperties,
  prepare: (args, _catalog, caller) => prepareChanges(args.target, args, caller),
  steps: changeSteps<Arguments>(({ args }) => args),
}
