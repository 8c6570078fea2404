export { MiniCluster, type MiniClusterOptions, type MiniProcess } from './mini-cluster.js'
